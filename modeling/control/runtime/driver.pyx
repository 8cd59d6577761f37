"""Call the solver in C, and answer its calls for the plant's functions and for the time."""

cimport numpy as cnp
from cpython.bytes cimport PyBytes_AS_STRING
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN
from libc.string cimport memcpy

from alm._kernels.arrays cimport length, reading, writing

from time import perf_counter

from alm._validation import INFINITE_BOUND
from alm.modeling.control.kernels.tables import packed_box

cnp.import_array()


cdef extern from "variants.h":
    enum:
        CONTROL_RESET
        CONTROL_PREPARE
        CONTROL_STEP
        CONTROL_MAX_TIME
        CONTROL_INTERRUPTED
        CONTROL_COLD
        CONTROL_GUESSED
        CONTROL_READY
        CONTROL_PREPARED
    ctypedef struct control_sizes:
        int horizon, states, inputs, parameters, given, hidden, rows, running_rows, limits
    ctypedef struct control_record:
        int status, iterations, evaluations, linearisations, factorisations, barrier_iterations
        double cost, stationarity, feasibility, complementarity, violation
        int phase
    ctypedef struct control_settings:
        int is_linear_quadratic, real_time, max_iter, own_parameters, shifted_stages
        int rate_row, last_input
        double tol, acceptable_tol, feasibility_tol, reuse
    ctypedef struct control_problem:
        control_sizes sizes
        control_settings settings
        void* host
        void (*evaluate)(void*, double*, int) noexcept
        int (*monitor)(void*, const control_record*) noexcept
    ctypedef int (*control_entry)(const control_problem*, double*, int) noexcept
    control_entry control_fastest()
    const char* control_array(const control_sizes*, int, int*, int*)


def layout(sizes):
    cdef control_sizes known = sizes
    cdef int rows, width, index = 0
    cdef Py_ssize_t start = 0
    places = {}
    while (name := <bytes>control_array(&known, index, &rows, &width)):
        places[name.decode()] = start, rows, width
        start, index = start + (<Py_ssize_t>rows * width + 3) // 4 * 4, index + 1
    return places, start


def record(cnp.ndarray memory):
    cdef control_record found
    if length(memory) * sizeof(double) < sizeof(found):
        raise ValueError("expected the memory of a solver")
    memcpy(&found, reading(memory, length(memory)), sizeof(found))
    return found


cdef void evaluate(void* host, double* memory, int function) noexcept:
    cdef Driver driver = <Driver>host
    try:
        if driver.error is None:
            for call in driver.calls[function]:
                call()
    except BaseException as error:
        driver.error = error
    if driver.error is not None:
        memory[driver.costs] = NAN


cdef int monitor(void* host, const control_record* now) noexcept:
    cdef Driver driver = <Driver>host
    cdef double elapsed
    try:
        PyErr_CheckSignals()
        elapsed = perf_counter() - driver.started
        row = now.iterations, now.cost, now.stationarity, now.violation, elapsed
        driver.history.append(row)
        if driver.error is not None or (driver.observer is not None and driver.observer(row)):
            return CONTROL_INTERRUPTED
    except BaseException as error:
        driver.error = error
        return CONTROL_INTERRUPTED
    # Steps that never iterate would never get anywhere, so only a deadline of zero allows none.
    if elapsed >= driver.deadline and (now.iterations or driver.deadline == 0):
        return CONTROL_MAX_TIME
    return 0


cdef class Place:
    """Where the bounds of one limit lie."""

    cdef object name
    cdef Py_ssize_t first, stages, size
    cdef cnp.ndarray columns

    def __cinit__(self, name, first, stages, columns):
        self.name, self.first, self.stages = name, first, stages
        self.columns, self.size = columns, len(columns)

    cdef const double* entries(self, cnp.ndarray side) except NULL:
        if (
            side is None
            or cnp.PyArray_TYPE(side) != cnp.NPY_DOUBLE
            or not cnp.PyArray_ISCARRAY_RO(side)
            or cnp.PyArray_SIZE(side) != self.stages * self.size
        ):
            raise ValueError("expected a contiguous table with a row for each stage")
        return <const double*>cnp.PyArray_DATA(side)


cdef class Driver:
    cdef control_problem problem
    cdef control_entry entry
    cdef cnp.ndarray memory
    cdef double* data
    cdef Py_ssize_t costs, outcome, lower, upper, width
    cdef double started, deadline
    cdef object calls, error, observer
    cdef list history
    cdef dict by_name, by_argument
    cdef bint is_busy

    def __cinit__(self, sizes, settings, cnp.ndarray memory, calls, size_t entry, observer):
        places, size = layout(sizes)
        self.problem.sizes, self.problem.settings = sizes, settings
        self.problem.host, self.problem.evaluate = <void*>self, evaluate
        self.problem.monitor = monitor
        self.entry = <control_entry>entry if entry else control_fastest()
        self.memory, self.data = memory, writing(memory, size)
        self.costs = places["costs"][0]
        self.outcome = places["gradient"][0] + places["gradient"][2]
        self.calls, self.observer = calls, observer
        (self.lower, _, self.width), self.upper = places["lower"], places["upper"][0]
        self.by_name, self.by_argument = {}, {}

    cdef int run(self, int command) except -1:
        if self.is_busy:
            raise RuntimeError("the controller is in the middle of a step")
        self.is_busy = True
        cdef int status = self.entry(&self.problem, self.data, command)
        error, self.error, self.is_busy = self.error, None, False
        if error is not None:
            self.start_cold()
            raise error
        return status

    def reset(self):
        self.run(CONTROL_RESET)

    def prepare(self):
        self.run(CONTROL_PREPARE)

    def start_cold(self):
        (<control_record*>self.data).phase = CONTROL_COLD

    def start_from_values(self):
        (<control_record*>self.data).phase = CONTROL_GUESSED

    def discard_preparation(self):
        (<control_record*>self.data).phase = CONTROL_READY

    def is_prepared(self):
        return (<control_record*>self.data).phase == CONTROL_PREPARED

    def add_limit(self, name, argument, stages, columns):
        if not (0 <= stages.start <= stages.stop <= self.problem.sizes.horizon + 1):
            raise ValueError("expected stages of the horizon")
        if not all([0 <= column < self.width for column in columns]):
            raise ValueError("expected columns of a stage")
        place = Place(name, stages.start, len(stages), columns.astype("intc"))
        self.by_name[name] = place
        if argument is not None:
            self.by_argument[argument] = place

    def set_box(self, name, box):
        cdef Place place = self.by_name[name]
        self.write_box(place, place.entries(box[0]), place.entries(box[1]))

    def take_plain_bounds(self, dict bounds, dict boxes):
        cdef Place place
        cdef const double* lower
        boxes = boxes.copy()
        for argument, pair in bounds.items():
            if (place := self.by_argument.get(argument)) is None:
                return None
            if (box := packed_box(pair, place.stages, place.size, INFINITE_BOUND)) is None:
                return None
            boxes[place.name] = box
        for argument in bounds:
            place = self.by_argument[argument]
            lower = <double*>PyBytes_AS_STRING(boxes[place.name])
            self.write_box(place, lower, lower + place.stages * place.size)
        return boxes

    cdef void write_box(self, Place place, const double* lower, const double* upper) noexcept:
        cdef control_record* now = <control_record*>self.data
        cdef Py_ssize_t k, i, at
        cdef const int* columns = <int*>cnp.PyArray_DATA(place.columns)
        cdef bint is_prepared = now.phase == CONTROL_PREPARED
        cdef double* least = self.data + self.lower
        cdef double* most = self.data + self.upper
        for k in range(place.first, place.first + place.stages):
            for i in range(place.size):
                at = k * self.width + columns[i]
                if is_prepared and (least[at] != lower[i] or most[at] != upper[i]):
                    now.phase = CONTROL_READY
                least[at], most[at] = lower[i], upper[i]
            lower, upper = lower + place.size, upper + place.size

    def step(self, double started, double deadline):
        cdef cnp.npy_intp size = self.outcome
        cdef cnp.ndarray outcome = cnp.PyArray_EMPTY(1, &size, cnp.NPY_DOUBLE, 0)
        self.started, self.deadline, self.history = started, deadline, []
        status = self.run(CONTROL_STEP)
        memcpy(cnp.PyArray_DATA(outcome), self.data, size * sizeof(double))
        return status, outcome, self.history
