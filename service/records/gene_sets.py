"""Collections of gene sets. They are small, so the database holds them whole, and a backup has them with it."""

import zlib
from typing import NamedTuple

from pydantic import BaseModel

from cpcscreen.service.records import audit
from cpcscreen.service.records.actors import Actor, User, change
from cpcscreen.service.records.catalog import Catalog
from cpcscreen.service.records.database import new_id, now
from cpcscreen.service.records.users import Users
from cpcscreen.service.refusals import RefusedError
from cpcscreen.storage.errors import quoted
from cpcscreen.storage.gene_sets import GeneSets

# Compressed. All of MSigDB takes a third of this.
_MOST_BYTES = 2**25
_READABLE = "FROM gene_sets WHERE (shared OR owner = ?)"


class Collection(BaseModel):
    id: str
    name: str
    owner: str
    shared: bool
    n_sets: int
    bytes: int
    created_at: str


class Packed(NamedTuple):
    """A collection, small enough to send to another process."""

    content: bytes
    n_sets: int

    @classmethod
    def of(cls, sets: GeneSets) -> "Packed":
        return cls(zlib.compress(sets.as_text().encode()), len(sets.names))

    def open(self) -> GeneSets:
        return GeneSets.from_text(zlib.decompress(self.content).decode())


class Collections:
    def __init__(self, catalog: Catalog) -> None:
        self.database, self._catalog = catalog.database, catalog

    def visible(self, user: User) -> list[Collection]:
        """Newest first."""
        rows = self.database.read(
            f"SELECT {', '.join(Collection.model_fields)} {_READABLE} ORDER BY rowid DESC", user.name
        )
        return [Collection(**row) for row in rows]

    def packed(self, collection_id: str, user: User) -> Packed:
        if not (rows := self.database.read(f"SELECT content, n_sets {_READABLE} AND id = ?", user.name, collection_id)):
            raise _absent(collection_id)
        return Packed(*rows[0])

    @change
    def add(self, actor: Actor, name: str, is_shared: bool, packed: Packed) -> Collection:
        if (size := len(packed.content)) > _MOST_BYTES:
            raise RefusedError(413, f"A collection may have {_MOST_BYTES:,} bytes once compressed. Split this one.")
        self._catalog.require_quota(actor, size)
        added = Collection(
            id=new_id(),
            name=name,
            owner=actor.name,
            shared=is_shared,
            n_sets=packed.n_sets,
            bytes=size,
            created_at=now(),
        )
        self.database.insert("gene_sets", added.model_dump() | {"content": packed.content})
        if is_shared:
            audit.record(self.database, actor, "share", "gene_sets", added.id, "with the lab")
        return added

    @change
    def delete(self, actor: Actor, collection_id: str) -> None:
        """One's own. An admin may also delete one that is shared."""
        if (found := next((one for one in self.visible(actor) if one.id == collection_id), None)) is None:
            raise _absent(collection_id)
        if found.owner != actor.name and not Users(self.database).get(actor.name).admin:
            raise RefusedError(403, f"Only its owner, {found.owner}, or an admin can delete this collection.")
        self.database.write("DELETE FROM gene_sets WHERE id = ?", collection_id)
        audit.record(self.database, actor, "delete", "gene_sets", collection_id, f"of {found.owner}")


def _absent(collection_id: str) -> RefusedError:
    return RefusedError(404, f"There is no collection {quoted(collection_id)}, or it is not shared with you.")
