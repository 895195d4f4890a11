"""Controls the fault points of a test build; see daemon/base/fault.h."""

from pathlib import Path

ACTIONS = ("kill", "enospc", "eio", "tear", "drop")


class Faults:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        directory.mkdir(exist_ok=True)

    def trace(self) -> list[str]:
        """The points passed since the last `clear` or `arm`, in order."""
        path = self.directory / "trace"
        return path.read_text().split() if path.exists() else []

    def passes(self) -> list[tuple[str, int]]:
        """The trace as (name, occurrence) pairs, each of which `arm` accepts."""
        names = self.trace()
        return [(name, names[:index + 1].count(name)) for index, name in enumerate(names)]

    def clear(self) -> None:
        """Disarms, and empties the trace."""
        for name in ("arm", "trace"):
            (self.directory / name).unlink(missing_ok=True)

    def arm(self, name: str, action: str, occurrence: int = 1) -> None:
        """Makes that pass of the point, counted from now, suffer the action."""
        if action not in ACTIONS:
            raise ValueError(f"{action!r} is not one of {ACTIONS}")
        self.clear()
        staged = self.directory / "arm.new"
        staged.write_text(f"{name} {occurrence} {action}\n")
        staged.rename(self.directory / "arm")

    @property
    def armed(self) -> bool:
        """False once the fault has struck."""
        return (self.directory / "arm").exists()
