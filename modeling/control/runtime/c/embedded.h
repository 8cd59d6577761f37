/* What an exported controller does in place of Python. It follows the controller's own tables.
 * An argument that is not valid changes nothing. */

static int all_finite(const double *v, int count) {
    for (int i = 0; i < count; i++)
        if (!is_finite(v[i])) return 0;
    return 1;
}

static void open_memory(solver *s, double *memory) {
    control_problem problem = this_problem();
    attach(s, &problem, memory);
    s->problem = NULL;
}

static int run_command(double *memory, int command) {
    control_problem problem = this_problem();
    return control_run(&problem, memory, command);
}

static void restart(double *memory, int length) {
    solver s;
    clear(memory, length);
    open_memory(&s, memory);
    fill_tables(&s);
    run_command(memory, CONTROL_RESET);
}

static void set_phase(solver *s, int phase) {
    s->now.phase = phase;
    memcpy(s->record, &s->now, sizeof s->now);
}

/* A preparation holds only for the numbers that it was made with. */
static void replace(solver *s, double *kept, double next) {
    if (*kept != next && s->now.phase == CONTROL_PREPARED) set_phase(s, CONTROL_READY);
    *kept = next;
}

/* Check the bounds of a limit at stage k, and keep them if told to. A null side stays as it is. */
static int take_row(solver *s, const limit *l, int k, const double *lower, const double *upper,
                    int keep) {
    for (int i = 0; i < l->size; i++) {
        int j = limit_columns[l->columns + i];
        double low = lower ? lower[i] : BOUND(lower, k, j);
        double high = upper ? upper[i] : BOUND(upper, k, j);
        if (!(low <= high && low <= DBL_MAX && high >= -DBL_MAX)) return 0;
        if (j >= GIVEN && j < NX && low < 0) return 0; /* the final time */
        if (keep) replace(s, &BOUND(lower, k, j), low), replace(s, &BOUND(upper, k, j), high);
    }
    return 1;
}

static int take_bounds(double *memory, int which, const double *lower, const double *upper) {
    solver s;
    if (which < 0 || which >= LIMIT_COUNT || limits[which].follows) return 0;
    const limit *l = limits + which;
    open_memory(&s, memory);
    for (int keep = 0; keep < 2; keep++)
        for (int row = 0, at = 0; row < l->stages; row++, at += l->size)
            if (!take_row(&s, l, l->first + row, lower ? lower + at : NULL,
                          upper ? upper + at : NULL, keep))
                return 0;
    return 1;
}

static int follow_parameters(solver *s, const double *given, int stride, int keep) {
    double local[NP + 2 * DEFECTS]; /* the parameters, the lower bounds and the upper ones */
    for (const limit *l = limits; l < limits + LIMIT_COUNT; l++)
        for (int k = l->first; l->follows && k < l->first + l->stages; k++) {
            copy(local, given + k * stride, s->settings.own_parameters);
            find_bounds((int)(l - limits), local);
            if (!take_row(s, l, k, l->follows & 1 ? local + NP : NULL,
                          l->follows & 2 ? local + NP + DEFECTS : NULL, keep))
                return 0;
        }
    return 1;
}

/* Stage k gets those from given + k * stride. Returns whether all parameters are valid then. */
static int take_parameters(double *memory, const double *given, int stride) {
    solver s;
    open_memory(&s, memory);
    int count = s.settings.own_parameters;
    if (!given) return all_finite(s.parameters, count);
    if (!all_finite(given, N * stride + count)) return 0;
    if (!follow_parameters(&s, given, stride, 0)) return 0;
    follow_parameters(&s, given, stride, 1);
    for (int k = 0; k <= N; k++)
        for (int i = 0; i < count; i++)
            replace(&s, s.parameters + k * NP + i, given[k * stride + i]);
    return 1;
}

static int take_guess(double *memory, const double *states, const double *inputs) {
    solver s;
    if (states && !all_finite(states, (N + 1) * OWN_STATES)) return 0;
    if (inputs && !all_finite(inputs, N * NU)) return 0;
    open_memory(&s, memory);
    for (int i = 0; i < ALL; i++) s.value[i] = NAN;
    for (int k = 0; k <= N && states; k++)
        copy(s.value + k * NV, states + k * OWN_STATES, OWN_STATES);
    for (int k = 0; k < N && inputs; k++) copy(s.value + k * NV + NX, inputs + k * NU, NU);
    set_phase(&s, CONTROL_GUESSED);
    return 1;
}

/* Returns the final time, if that is free. */
static double give_plan(double *memory, double *states, double *inputs, double fixed_time) {
    solver s;
    open_memory(&s, memory);
    for (int k = 0; k <= N && states; k++)
        copy(states + k * OWN_STATES, s.value + k * NV, OWN_STATES);
    for (int k = 0; k < N && inputs; k++) copy(inputs + k * NU, s.value + k * NV + NX, NU);
    return GIVEN < NX ? s.value[GIVEN] : fixed_time;
}

static int answer(double *memory, const double *state, double *input) {
    solver s;
    open_memory(&s, memory);
    copy(s.state, state, OWN_STATES);
    int status = run_command(memory, CONTROL_STEP);
    copy(input, s.input, NU);
    return status;
}
