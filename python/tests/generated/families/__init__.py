"""Each recipe draws a problem that is well posed and not chaotic. One that is listed twice is drawn more."""

from . import abel, components, instabilities, pulses, ringing, start, switches

FAMILIES = {
    "ringing": ringing.RECIPES,
    "pulses": pulses.RECIPES,
    "instabilities": instabilities.RECIPES,
    "components": components.RECIPES,
    "switches": switches.RECIPES,
    "abel": abel.RECIPES,
    "start": start.RECIPES,
}
