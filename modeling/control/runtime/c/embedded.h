/* What an exported controller does in place of Python. It follows `this_problem` and `fill_tables`. */

static int all_finite(const double *v, int count) {
    for (int i = 0; i < count; i++)
        if (!is_finite(v[i])) return 0;
    return 1;
}

static void restart(double *memory, int length) {
    solver s;
    clear(memory, length);
    attach(&s, &this_problem, memory);
    fill_tables(&s);
    control_run(&this_problem, memory, CONTROL_RESET);
}

/* Stage k gets those from given + k * stride. Returns whether all parameters are finite then. */
static int take_parameters(double *memory, const double *given, int stride) {
    solver s;
    attach(&s, &this_problem, memory);
    if (!given) return all_finite(s.parameters, NP);
    if (!all_finite(given, N * stride + NP - 1)) return 0;
    for (int k = 0; k <= N; k++)
        for (int i = 0; i < NP - 1; i++) {
            double *kept = s.parameters + k * NP + i, next = given[k * stride + i];
            if (*kept != next && s.now.phase == CONTROL_PREPARED) s.now.phase = CONTROL_READY;
            *kept = next;
        }
    memcpy(memory, &s.now, sizeof s.now);
    return 1;
}

static int answer(double *memory, const double *state, int states, double *input) {
    solver s;
    attach(&s, &this_problem, memory);
    copy(s.state, state, states);
    int status = control_run(&this_problem, memory, CONTROL_STEP);
    copy(input, s.input, this_problem.settings.controls);
    return status;
}
