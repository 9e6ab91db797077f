"""The request for a chemical clean: to write it again might start another."""

from controller.signals import Command


class CleanRequest:
    """Turns the output on once for each request, whatever becomes of that write."""

    def __init__(self) -> None:
        self._has_asked = self._is_off = False

    def needed(self, command: Command) -> Command:
        """`command`, less a value that the PLC has had already."""
        asks = command.chemical_clean
        if asks is None:
            return command
        is_news = not self._has_asked if asks else not self._is_off
        self._has_asked, self._is_off = asks, self._is_off and not asks
        return command if is_news else command._replace(chemical_clean=None)

    def wrote(self, command: Command) -> None:
        self._is_off |= command.chemical_clean is False

    def forget(self) -> None:
        self._is_off = False
