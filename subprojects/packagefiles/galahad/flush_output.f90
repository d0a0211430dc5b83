SUBROUTINE flush_fortran_output( ) BIND( C )
  USE, INTRINSIC :: ISO_FORTRAN_ENV, ONLY : ERROR_UNIT, OUTPUT_UNIT
  INTEGER :: ignored
  FLUSH( OUTPUT_UNIT, IOSTAT = ignored )
  FLUSH( ERROR_UNIT, IOSTAT = ignored )
END SUBROUTINE flush_fortran_output
