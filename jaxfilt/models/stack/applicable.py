"""Which inputs a half-written study of a stack still needs, and which others it may be given.

A form asks these questions after every edit, so the answers hold for a design that is incomplete or contradictory.
"""

from jaxfilt.engine.graph.choices import list_options
from jaxfilt.models import dirt
from jaxfilt.models.stack import schema, scope
from jaxfilt.models.stack.spec import StackSpec, StageSpec
from jaxfilt.models.stack.tank import supply


def list_applicable(spec: StackSpec) -> list[str]:
    """List the inputs, given or not, that would have an effect in a design whose defaults are filled in."""
    names = spec.layout.variables
    excluded = {*schema.find_unused(spec, names), "time_share"}
    for stage in spec.stages:
        excluded -= _find_paired_inputs(stage)
    if "resolved" not in list_options(spec.inputs["method"]):
        # A tank is offered all the same, as giving one switches the default method.
        tank_inputs = {"tank_volume", *supply.INGRESSIONS}
        excluded |= schema.find_resolved_only(spec).keys() - tank_inputs
    return [name for name in names if name not in excluded]


def _find_paired_inputs(stage: StageSpec) -> set[str]:
    """Find a stage's inputs that have a meaning only beside each other, such as a data sheet's sizes and ratios."""
    rules = {(group.keys, group.beside) for law in stage.laws for group in law.needs}
    return {stage.flat(key) for keys, beside in rules if (beside, keys) in rules for key in keys}


def list_unmet_needs(spec: StackSpec) -> list[list[str]]:
    """List what a design still lacks. Each entry holds alternative inputs, of which the study must give one or two."""
    needs = [list(names) for _, names in schema.list_stack_needs(spec) if not spec.has(*names)]
    if scope.lacks_area(spec):
        needs.append(["area"])
    needs += [list(names) for names in dirt.list_needs(spec.inputs) if not spec.has(*names)]
    for stage in spec.stages:
        for group in schema.list_stage_needs(stage, spec):
            if group.applies(stage.inputs) and len(group.given(stage.inputs)) < group.least:
                needs.append([stage.flat(key) for key in group.keys if key not in stage.inputs])
    return needs
