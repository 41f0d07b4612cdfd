from .._state import State, note


class Device:
    def __init__(self, device=None):
        note("cuda.Device", (device,))
        self.id = State.device if device is None else getattr(device, "id", device)

    def __enter__(self):
        self.before, State.device = State.device, self.id
        return self

    def __exit__(self, *_):
        State.device = self.before

    @property
    def mem_info(self):
        note("cuda.Device.mem_info")
        return (1 << 34) - State.live_bytes, 1 << 34
