"""A drive's directory: its settings, Opal tables, byte tables and media."""
import fcntl
import json
import os

from .config import Config
from .errors import SimulatorError
from .media import Media
from .state import State
from .storage import SparseFile, replace_file

# The stored tables and media depend on these, so they cannot change once a drive exists.
_PERMANENT = ("size_bytes", "block_bytes", "opal", "msid", "psid", "align_blocks",
              "lowest_aligned_lba", "ranges", "users", "datastore_bytes", "mbr_bytes")


def stored_config(directory: str) -> Config | None:
    """The settings of the drive in a directory, or None if it holds none."""
    path = os.path.join(directory, "config.json")
    try:
        with open(path, encoding="ascii") as file:
            return Config(**json.load(file))
    except FileNotFoundError:
        return None
    except (ValueError, TypeError) as error:
        raise SimulatorError(
            f"{path} does not describe a drive ({error}); use another directory") from error


def _check_directory(directory: str, config: Config) -> None:
    stored = stored_config(directory)
    if stored is None:
        if os.listdir(directory):
            raise SimulatorError(f"{directory} holds other files; use a new or empty directory")
        return
    for name in _PERMANENT:
        if getattr(stored, name) != getattr(config, name):
            raise SimulatorError(
                f"the drive in {directory} was made with {name} {getattr(stored, name)!r}, not "
                f"{getattr(config, name)!r}; keep that value or use another directory")


def _claim(directory: str, config: Config) -> int:
    """Return a descriptor whose lock keeps other simulators out of the directory."""
    os.makedirs(directory, mode=0o700, exist_ok=True)
    fd = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        _check_directory(directory, config)
    except BlockingIOError:
        os.close(fd)
        raise SimulatorError(f"a simulator already serves {directory}; stop it first") from None
    except SimulatorError:
        os.close(fd)
        raise
    return fd


class Drive:
    """All that is non-volatile. Opening a drive counts as a power cycle."""

    def __init__(self, directory: str, config: Config) -> None:
        config.check()
        self.config = config
        self._lock_fd = _claim(directory, config)
        replace_file(os.path.join(directory, "config.json"), json.dumps(config._asdict()).encode())
        self._state_path = os.path.join(directory, "state.json")
        self.state = State(config)
        self._load()
        self.byte_tables = {
            "DataStore": SparseFile(os.path.join(directory, "datastore"), config.datastore_bytes),
            "MBR": SparseFile(os.path.join(directory, "mbr"), config.mbr_bytes)}
        self.media = Media(directory, config, self.state, self.byte_tables["MBR"])
        self.state.power_cycle()
        self.save()

    def _load(self) -> None:
        try:
            with open(self._state_path, encoding="ascii") as file:
                self.state.load_json(file.read())
        except FileNotFoundError:
            pass  # a new drive
        except (ValueError, TypeError, KeyError) as error:
            os.close(self._lock_fd)
            raise SimulatorError(f"{self._state_path} is damaged ({error!r}); delete it to get an "
                                 "unowned drive, whose old data is lost") from error

    def save(self) -> None:
        """Store the Opal tables; call it before acknowledging a change."""
        replace_file(self._state_path, self.state.to_json().encode())

    def revert_locking_sp(self, keep_global_key: bool = False) -> None:
        """Reset locking. A drive that was never activated keeps its data."""
        if not self.state.activated:
            return
        global_key_hex = self.state.ranges[0].key_hex
        self.state.reset_locking_sp()
        if keep_global_key:
            self.state.ranges[0].key_hex = global_key_hex
        for table in self.byte_tables.values():
            table.clear()

    def close(self) -> None:
        self.media.close()
        for table in self.byte_tables.values():
            table.close()
        os.close(self._lock_fd)
