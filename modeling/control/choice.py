from alm.modeling.control.stages import Stages
def choose(stages, shooting, inner):
    import os
    single = shooting == "single" or (shooting == "auto" and (inner not in ("auto", "newton") or stages.nx > 30))
    return single, inner in ("auto", "newton") or (inner == "pantr" and bool(os.environ.get("DENSE")))
