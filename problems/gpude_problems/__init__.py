"""What gpude solves. Private: import `gpude` and `gpude.problems` instead."""

from .moved import forward

for _module in ("antenna", "cec2006", "classic", "engineering", "entry", "machine_parts", "structures"):
    forward(f"{__name__}.{_module}", f"{__name__}.suites.{_module}")
for _module in ("limits", "reader"):
    forward(f"{__name__}.{_module}", f"{__name__}.calling.{_module}")
