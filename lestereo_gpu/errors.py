"""The exceptions and warnings that the package raises."""


class InputError(ValueError):
    """An image, file or setting cannot be used. The message is one line and names the cause."""


class SettingError(InputError):
    """A setting has a wrong value. `names` are the settings that the message is about."""

    def __init__(self, message: str, names: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.names = names


class DeviceMemoryError(InputError):
    """The pair does not fit the GPU. With the `auto` backend, the CPU then takes it."""


class RunError(RuntimeError):
    """The input was fine but the work failed: a worker died, or the device did."""


class StereoWarning(UserWarning):
    """The result may not be what was wanted. `code` is stable; `message` is for people."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


def missing_extra(what: str, extra: str) -> InputError:
    advice = f"in the project's folder, run pip install '.[{extra}]'"
    return InputError(f"{what} needs an extra: {advice}")
