"""The failures that iwsn expects. Their messages name the subject, the cause and the next step."""

from collections.abc import Sequence


class IwsnError(Exception):
    """The job could not be done: no plan was found, or a board did not answer."""

    exit_status = 1


class InputError(IwsnError):
    """A file, a flag or an argument is wrong."""

    exit_status = 2


class NoPlanError(IwsnError):
    """No placement obeys the rules. `sensors` are the ones that stand in the way."""

    def __init__(self, message: str, sensors: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.sensors = tuple(sensors)
