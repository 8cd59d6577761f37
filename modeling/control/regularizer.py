def over_horizon(r, stages, single):
    return None
