"""A data folder as a command works on it, whether or not its server runs."""

from pathlib import Path

from cpcscreen.service.changes import Changes
from cpcscreen.service.records.actors import at_the_command_line
from cpcscreen.service.records.catalog import Catalog
from cpcscreen.service.records.data_folder import DataFolder, remove
from cpcscreen.service.records.database import Database, Table
from cpcscreen.service.records.users import Users
from cpcscreen.service.settings import Settings


class Keeper:
    def __init__(self, data_dir: Path) -> None:
        self.folder, self.actor = DataFolder(data_dir), at_the_command_line()
        self.folder.require_database()
        self.database = Database(self.folder.database)
        self.users = Users(self.database)
        self.changes = Changes(Catalog(self.database, Settings.parse({})), self.folder, self._clear_up)

    def _clear_up(self, table: Table, row_id: str) -> None:
        """A server stops work under way by itself, when it sees the database. What only waited is cleared here."""
        remove(self.folder.checkpoints(row_id) if table == "jobs" else self.folder.upload(row_id))

    def close(self) -> None:
        self.database.close()
