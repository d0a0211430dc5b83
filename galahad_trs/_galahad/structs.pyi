# Generated from fields.toml by generate.py.
from typing import Any, ClassVar, Self, TypeVar, final

import numpy as np
from numpy.typing import DTypeLike

_S = TypeVar("_S", bound=Struct)

STANDARD_OUTPUT: int

def is_single(dtype: DTypeLike) -> bool: ...
def restore_struct(cls: type[_S], single: bool, contents: bytes) -> _S: ...

@final
class Field:
    def __init__(self, *args: Any, **kwargs: Any) -> None: ...
    @property
    def name(self) -> str: ...
    @property
    def keyword(self) -> str | None: ...
    @property
    def size(self) -> int: ...
    @property
    def kind(self) -> str | type[Struct]: ...

@final
class Handle:
    def __new__(cls, single: bool) -> Self: ...
    @property
    def defaults(self) -> Any: ...
    def accepts(self, control: Struct) -> bool: ...
    def import_pattern(
        self, matrix: str, rows: int, storage: bytes, row: Any, column: Any, control: Struct
    ) -> None: ...
    def reset_control(self, control: Struct) -> None: ...
    def solve(
        self, radius: float, f: float, c: Any, H: Any, x: Any, M: Any, A: Any, y: Any
    ) -> int: ...
    def information(self) -> Inform: ...

class Struct:
    _block: ClassVar[str | None]
    _fields: ClassVar[tuple[str, ...]]
    def _dtype(self) -> type[np.floating[Any]]: ...
    def _bytes(self) -> bytes: ...
    def __copy__(self) -> Self: ...

class Control(Struct):
    def __init__(self, dtype: DTypeLike = ...) -> None: ...
    f_indexing: bool
    error: int
    out: int
    problem: int
    print_level: int
    dense_factorization: int
    new_h: int
    new_m: int
    new_a: int
    max_factorizations: int
    inverse_itmax: int
    taylor_max_degree: int
    initial_multiplier: float
    lower: float
    upper: float
    stop_normal: float
    stop_absolute_normal: float
    stop_hard: float
    start_invit_tol: float
    start_invitmax_tol: float
    equality_problem: bool
    use_initial_multiplier: bool
    initialize_approx_eigenvector: bool
    force_Newton: bool
    space_critical: bool
    deallocate_error_fatal: bool
    problem_file: str
    symmetric_linear_solver: str
    definite_linear_solver: str
    prefix: str
    sls_control: SLSControl
    ir_control: IRControl

class SLSControl(Struct):
    f_indexing: bool
    error: int
    warning: int
    out: int
    statistics: int
    print_level: int
    print_level_solver: int
    bits: int
    block_size_kernel: int
    block_size_elimination: int
    blas_block_size_factorize: int
    blas_block_size_solve: int
    node_amalgamation: int
    initial_pool_size: int
    min_real_factor_size: int
    min_integer_factor_size: int
    max_real_factor_size: int
    max_integer_factor_size: int
    max_in_core_store: int
    array_increase_factor: float
    array_decrease_factor: float
    pivot_control: int
    ordering: int
    full_row_threshold: int
    row_search_indefinite: int
    scaling: int
    scale_maxit: int
    scale_thresh: float
    relative_pivot_tolerance: float
    minimum_pivot_tolerance: float
    absolute_pivot_tolerance: float
    zero_tolerance: float
    zero_pivot_tolerance: float
    negative_pivot_tolerance: float
    static_pivot_tolerance: float
    static_level_switch: float
    consistency_tolerance: float
    max_iterative_refinements: int
    acceptable_residual_relative: float
    acceptable_residual_absolute: float
    multiple_rhs: bool
    generate_matrix_file: bool
    matrix_file_device: int
    matrix_file_name: str
    out_of_core_directory: str
    out_of_core_integer_factor_file: str
    out_of_core_real_factor_file: str
    out_of_core_real_work_file: str
    out_of_core_indefinite_file: str
    out_of_core_restart_file: str
    prefix: str
    nodend_control: NodendControl

class NodendControl(Struct):
    f_indexing: bool
    version: str
    error: int
    out: int
    print_level: int
    no_metis_4_use_5_instead: bool
    prefix: str
    metis4_ptype: int
    metis4_ctype: int
    metis4_itype: int
    metis4_rtype: int
    metis4_dbglvl: int
    metis4_oflags: int
    metis4_pfactor: int
    metis4_nseps: int
    metis5_ptype: int
    metis5_objtype: int
    metis5_ctype: int
    metis5_iptype: int
    metis5_rtype: int
    metis5_dbglvl: int
    metis5_niter: int
    metis5_ncuts: int
    metis5_seed: int
    metis5_no2hop: int
    metis5_minconn: int
    metis5_contig: int
    metis5_compress: int
    metis5_ccorder: int
    metis5_pfactor: int
    metis5_nseps: int
    metis5_ufactor: int
    metis5_niparts: int
    metis5_ondisk: int
    metis5_dropedges: int
    metis5_twohop: int
    metis5_fast: int

class IRControl(Struct):
    f_indexing: bool
    error: int
    out: int
    print_level: int
    itref_max: int
    acceptable_residual_relative: float
    acceptable_residual_absolute: float
    required_residual_relative: float
    record_residuals: bool
    space_critical: bool
    deallocate_error_fatal: bool
    prefix: str

class Inform(Struct):
    def __init__(self, dtype: DTypeLike = ...) -> None: ...
    status: int
    alloc_status: int
    factorizations: int
    max_entries_factors: int
    len_history: int
    obj: float
    x_norm: float
    multiplier: float
    pole: float
    dense_factorization: bool
    hard_case: bool
    bad_alloc: str
    time: Time
    history: np.recarray[Any, Any]
    sls_inform: SLSInform
    ir_inform: IRInform

class Time(Struct):
    total: float
    assemble: float
    analyse: float
    factorize: float
    solve: float
    clock_total: float
    clock_assemble: float
    clock_analyse: float
    clock_factorize: float
    clock_solve: float

class SLSInform(Struct):
    status: int
    alloc_status: int
    bad_alloc: str
    more_info: int
    entries: int
    out_of_range: int
    duplicates: int
    upper: int
    missing_diagonals: int
    max_depth_assembly_tree: int
    nodes_assembly_tree: int
    real_size_desirable: int
    integer_size_desirable: int
    real_size_necessary: int
    integer_size_necessary: int
    real_size_factors: int
    integer_size_factors: int
    entries_in_factors: int
    max_task_pool_size: int
    max_front_size: int
    compresses_real: int
    compresses_integer: int
    two_by_two_pivots: int
    semi_bandwidth: int
    delayed_pivots: int
    pivot_sign_changes: int
    static_pivots: int
    first_modified_pivot: int
    rank: int
    negative_eigenvalues: int
    num_zero: int
    iterative_refinements: int
    flops_assembly: int
    flops_elimination: int
    flops_blas: int
    largest_modified_pivot: float
    minimum_scaling_factor: float
    maximum_scaling_factor: float
    condition_number_1: float
    condition_number_2: float
    backward_error_1: float
    backward_error_2: float
    forward_error: float
    alternative: bool
    solver: str
    time: SLSTime
    slblt_inform: SLBLTInform
    nodend_inform: NodendInform
    mpi_ierr: int
    lapack_error: int

class SLSTime(Struct):
    total: float
    analyse: float
    factorize: float
    solve: float
    order_external: float
    analyse_external: float
    factorize_external: float
    solve_external: float
    clock_total: float
    clock_analyse: float
    clock_factorize: float
    clock_solve: float
    clock_order_external: float
    clock_analyse_external: float
    clock_factorize_external: float
    clock_solve_external: float

class SLBLTInform(Struct):
    flag: int
    matrix_dup: int
    matrix_missing_diag: int
    matrix_outrange: int
    matrix_rank: int
    maxdepth: int
    maxfront: int
    maxsupernode: int
    num_delay: int
    num_factor: int
    num_flops: int
    num_neg: int
    num_sup: int
    num_two: int
    stat: int
    nodend_inform: NodendInform
    not_first_pass: int
    not_second_pass: int
    nparts: int
    flops: int

class NodendInform(Struct):
    status: int
    alloc_status: int
    bad_alloc: str
    version: str
    time: NodendTime

class NodendTime(Struct):
    total: float
    metis: float
    clock_total: float
    clock_metis: float

class IRInform(Struct):
    status: int
    alloc_status: int
    bad_alloc: str
    norm_initial_residual: float
    norm_final_residual: float
