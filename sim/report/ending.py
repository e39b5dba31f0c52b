"""How a run ended, in words."""

from ..results.ending import Ending
from ..results.findings import Finding, Level, number
from .content import listed

_MOST_HELD = 3
_HELD = {"min": "at its min", "max": "at its max", "manual": "in manual", "stuck": "stuck"}
_HELD |= {"max_move": "at its max_move"}
_LONGER = "Lengthen time.duration"
_CHECK = "mpcsim check looks for the cause."
_CAUSES = {
    "unmeasured": "It has no sensor, so the controller cannot see this.",
    "sensor": "Its sensor has a fault, so the controller cannot see this.",
    "valve": "A valve has a fault, and does not follow the controller.",
    "input_weights": "With no target, input_weights leave an offset. Lower them, or add a target.",
    "modes": "It controls only some modes, and leaves the error in the others by design.",
    "softness": "Its limit is soft. Lower softness to hold it more closely.",
    "horizon": "The horizon ends before an input's dead time to it does. Lengthen the horizon.",
    "output_weights": (
        "For its units it has next to no weight. Set output_weights to about 1 / range^2 of each "
        "output, and move_weights to suit."
    ),
    "no_pull": "Too little pulls it there. Give every input an input_weights above 0.",
    "weak_pull": "Raise the input_weights, or lengthen the horizon.",
    "tuning": f"The model is exact, so the controller's design leaves this. {_CHECK}",
    "": f"The model may be wrong, or the controller leave an offset by design. {_CHECK}",
}


def ending_finding(controller: str, ending: Ending, unit: str) -> Finding:
    """The outcome of a controller that ran to the end without cycling."""
    level, text, remedy = _words(ending, f"{number(ending.time)} {unit}".strip())
    return Finding(level, controller, text, remedy)


def _words(ending: Ending, time: str) -> tuple[Level, str, str]:
    signal, size = ending.signal, number(ending.size, 3)
    match ending.kind:
        case "settled":
            return "pass", "settled, and meets its setpoints and limits.", ""
        case "follows":
            return "pass", "keeps up with setpoints or disturbances that are still moving.", ""
        case "too_soon":
            when = f"{time} after the last change" if ending.time else "amid a change"
            text = f"ran to the end, but that is {when}: too soon to tell whether it settles."
            return "note", text, f"{_LONGER}, or let the changes end earlier."
        case "random":
            text = "shows no cycle, but never rests, as a disturbance is random."
            return "note", text, "mpcsim check tells whether it settles without that."
        case "falls_behind":
            text = f"falls behind: {signal} is {_where(ending)} and that grows"
            return "warn", f"{text}{_held(ending, 'with')}.", "Free the inputs, or ask for less."
        case "unbalanced":
            text = f"cannot balance {signal}: it ramps, by {size} in the last {time}"
            text += f"{_held(ending, 'with')}. No inputs within their limits stop every level."
            return "warn", text, "Widen the inputs' limits, or lessen the load."
        case "between_limits":
            text = f"has not settled: {signal} still swings between its limits."
            return "warn", text, f"Raise the move weights or filter the readings. {_CHECK}"
        case "swinging":
            text = f"has not settled: {signal} still swings, by {size} in the last {time}."
            return "warn", text, f"{_LONGER} to see whether it dies away, or detune."
        case "drifting":
            text = f"has not settled: {signal} still drifts, by {size} in the last {time}"
            remedy = _CAUSES[ending.cause] if ending.cause else f"{_LONGER} to see where it ends."
            return "warn", f"{text}{_held(ending, 'with')}.", remedy
        case "unprovoked":
            text = f"drove {signal} from one limit to the other, though next to nothing upset it."
            return "warn", text, f"The loop may be unstable until a limit catches it. {_CHECK}"
        case "off_target":
            text = f"rests with {signal} {size} off its economic target. The cost is "
            text += f"{number(ending.cost, 3)} above the target's, for each unit of time."
            return "warn", text, _CAUSES[ending.cause]
        case "limit_infeasible":
            text = f"ends near its setpoints and limits, but its plan gives up a limit of {signal}."
            return "warn", text, "Widen the limits, or change the ranks."
        case "target_infeasible":
            text = f"ends near its setpoints and limits, but its target gives way on {signal}."
            return "note", text, "Widen the limits, or change the setpoints or ranks."
    return _miss(ending)


def _miss(ending: Ending) -> tuple[Level, str, str]:
    is_limit = ending.kind == "beyond_limit"
    text = f"ends with {ending.signal} {_where(ending)}{_held(ending, 'and')}."
    if ending.others:
        outputs = "output misses" if ending.others == 1 else "outputs miss"
        text += f" {ending.others} more {outputs} too."
    if ending.reach == "out_of_reach":
        rivals = "other limits" if is_limit else "a limit or another setpoint"
        text += f" The inputs cannot reach it within their limits, or only by giving up {rivals}."
        remedy = f"Widen the limits, or change the {'ranks' if is_limit else 'setpoints or ranks'}."
        return "warn" if is_limit else "note", text, remedy
    text += {
        "reachable": " The inputs could reach it.",
        "closer": f" The inputs could bring it within {number(ending.least, 3)}.",
        "unknown": " Whether the inputs could reach it is not known.",
    }[ending.reach]
    return "warn", text, _CAUSES[ending.cause]


def _where(ending: Ending) -> str:
    where = f"beyond its {ending.side}" if ending.side else "off its setpoint"
    return f"{number(ending.size, 3)} {where}"


def _held(ending: Ending, joint: str) -> str:
    held = [f"{name} {_HELD[state]}" for name, state in ending.held[:_MOST_HELD]]
    if len(ending.held) > _MOST_HELD:
        held.append(f"{len(ending.held) - _MOST_HELD} more held")
    return f", {joint} {listed(held)}" if held else ""
