! The Fortran side of hooks.h: routines of GALAHAD that its C interface leaves out.
module entry_points
  use, intrinsic :: iso_c_binding
  use, intrinsic :: iso_fortran_env, only: error_unit, output_unit
  use GALAHAD_AMD_double, only: AMD_main
  use GALAHAD_TRS_double, only: TRS_control_type, TRS_inform_type, TRS_solve_diagonal
  implicit none

  ! Setting these up, or copying them to C, costs more than a small solve.
  type diagonal_work
    type(TRS_control_type) :: control
    type(TRS_inform_type) :: inform
  end type

contains

  subroutine flush_fortran_output() bind(c)
    integer :: ignored
    flush (output_unit, iostat=ignored)
    flush (error_unit, iostat=ignored)
  end subroutine

  real(c_double) function wall_seconds() bind(c)
    integer(c_int64_t) :: count, rate
    call system_clock(count, rate)
    wall_seconds = real(count, c_double) / rate
  end function

  real(c_double) function processor_seconds() bind(c)
    call cpu_time(processor_seconds)
  end function

  type(c_ptr) function new_diagonal_work(tolerance) bind(c)
    real(c_double), value :: tolerance
    type(diagonal_work), pointer :: work
    integer :: status
    new_diagonal_work = c_null_ptr
    allocate (work, stat=status)
    if (status /= 0) return
    work%control%stop_normal = tolerance
    work%control%stop_absolute_normal = tolerance
    new_diagonal_work = c_loc(work)
  end function

  subroutine free_diagonal_work(address) bind(c)
    type(c_ptr), value :: address
    type(diagonal_work), pointer :: work
    if (.not. c_associated(address)) return
    call c_f_pointer(address, work)
    deallocate (work)
  end subroutine

  real(c_double) function solve_diagonal(address, n, c, d, x) bind(c)
    type(c_ptr), value :: address
    integer(c_int), value :: n
    real(c_double) :: c(n), d(n), x(n)
    type(diagonal_work), pointer :: work
    call c_f_pointer(address, work)
    call TRS_solve_diagonal(n, 1.0_c_double, 0.0_c_double, c, d, x, work%control, work%inform)
    solve_diagonal = work%inform%multiplier
  end function

  subroutine minimum_degree(n, start, degree, neighbours, used, room, order, work) bind(c)
    integer(c_int), value :: n, used, room
    integer(c_int) :: start(n), degree(n), neighbours(room), order(n), work(n, 6)
    integer(c_int) :: free, compressions
    free = used + 1
    call AMD_main(.true., n, start, neighbours, degree, room, free, work(:, 1), work(:, 2), &
                  order, work(:, 3), work(:, 4), work(:, 5), compressions, work(:, 6))
  end subroutine

end module
