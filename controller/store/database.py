"""The card database as its owner uses it: a roster in memory, and changes that are on disk before they count.

Threads only wait for the disk. All computing is done on the loop in short steps, because a busy thread
would hold the interpreter for milliseconds at a time.
"""

import asyncio
import os
import time
from collections import deque
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Coroutine, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from controller.access.records import Change
from controller.access.roster import Roster
from controller.store import disk, incoming, journal, slices
from controller.store.damage import Damage, read_notice, write_notice
from controller.store.errors import InForceButNotSaved, NotSaved, Outdated
from controller.store.folder import DataFolder
from controller.store.journal import Journal
from controller.store.storage import CardStorage, lines_of
from controller.store.trouble import OnTrouble, Trouble, pause_before_retry
from hal.errors import BadInput

T = TypeVar("T")

FOLD_ABOVE_BYTES = 64_000  # or a quarter of the document, so that a change's share of a fold is constant
FOLD_ON_CLOSE_ROWS = 10_000
SLICE_WAIT_SECONDS = 30
_WRITE_BYTES = 100_000


class CardDatabase:
    """Open it while holding the data folder's lock."""

    def __init__(self, folder: DataFolder, on_trouble: OnTrouble | None) -> None:
        self.roster = Roster()
        self._folder = folder
        self._storage = CardStorage(folder)
        self._trouble = Trouble("the card database", on_trouble)
        self._turn = asyncio.Lock()
        self._closing = asyncio.Event()
        self._tasks: set[asyncio.Task[Any]] = set()
        self._unsaved: deque[Change] = deque()  # in force, and not yet in the journal
        self._overtaking: list[Change] = []  # the revocations since the store was last at rest
        self._retrying = False
        self._folding: asyncio.Task[None] | None = None
        self.fold_above_bytes = FOLD_ABOVE_BYTES
        self._in_order = False  # the files need nothing before the next write

        self._loaded = loaded = self._storage.load(self.roster.apply)
        self.revision = loaded.revision
        self.damage = read_notice(folder)
        self._journal = Journal(folder.journals, loaded.end) if loaded.end and not loaded.problem else None
        if loaded.problem:
            self.roster.never_held_a_card = False
            if self.damage is None or not loaded.complete:
                self.damage = Damage(loaded.problem, loaded.end and loaded.end.saved_at, loaded.complete)
        self._set_aside = not loaded.problem

    @classmethod
    def open(cls, folder: DataFolder, *, on_trouble: OnTrouble | None = None) -> "CardDatabase":
        """Blocks. Works on a disk that takes no writes, and then raises the alarm at the first change."""
        folder.create()
        database = cls(folder, on_trouble)
        with suppress(OSError):
            database._storage.sweep()
        with suppress(OSError):
            database._put_in_order(database.roster)
        return database

    def commit(self, change: Change, *, at_once: bool = False, expect: int | None = None) -> Awaitable[int]:
        """Save `change`, then apply it, and give the new revision. Cancelling the wait does not stop it.

        `at_once` is for a change that takes access away: it holds from this call on, saved or not.
        `expect` is the revision that the change was planned against.
        """
        if at_once:
            self._check(expect)
            slices.check_keys(change)
            self.roster.apply(change)
            self._unsaved.append(change)
            self._overtaking.append(change)
            return self._finish(self._save_at_once())
        if slices.is_small(change):
            slices.check_keys(change)
            return self._finish(self._commit_small(change, expect, len(self._overtaking)))
        return self.commit_slices(_each(slices.encode_slices(change)), expect=expect)

    def commit_slices(
        self, encoded: AsyncIterable[bytes], *, expect: int | None = None, files: Mapping[Path, bytes] = {}
    ) -> Awaitable[int]:
        """Commit the output of `encode_slices` whole, together with `files`; or, on any error, nothing."""
        return self._finish(self._commit_large(encoded, expect, files, len(self._overtaking)))

    async def dismiss_damage(self) -> None:
        self.damage = None
        with suppress(OSError):  # at worst the notice comes back at the next start
            await self._trouble.watch(self._folder.damage_notice.unlink)

    async def fold(self) -> None:
        """Write the roster as a new document, or wait for the fold that is under way."""
        await asyncio.shield(self._start_folding())

    async def close(self) -> None:
        self._closing.set()
        while self._tasks:
            await asyncio.wait(self._tasks)
        changed = self._journal and self._journal.end.revision > self._journal.end.base
        if changed and len(self.roster.cards) + len(self.roster.holders) <= FOLD_ON_CLOSE_ROWS:
            await self.fold()

    def _start_folding(self) -> asyncio.Task[None]:
        if self._folding is None or self._folding.done():
            self._folding = self._start(self._fold())
        return self._folding

    async def _fold(self) -> None:
        """Changes wait only while the roster is copied."""
        copy = Roster()
        try:
            async with self._turn:
                current = await self._catch_up()
                await _stepwise(copy.copy_from(self.roster))
                if (revision := self.revision) != current.end.base:
                    self._in_order = False  # should this fail, the new journal may exist or not
                    self._journal = await self._trouble.watch(Journal.start, self._folder.journals, revision)
            await self._write_document(copy, revision)
            self._trouble.over()
        except OSError as error:
            self._failed(error)
        finally:
            await _stepwise(copy.dismantle())

    def _finish(self, work: Coroutine[Any, Any, T]) -> Awaitable[T]:
        return asyncio.shield(self._start(work))

    def _start(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._forget)
        return task

    def _forget(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not self._tasks:
            self._overtaking.clear()

    def _check(self, expect: int | None) -> None:
        if expect is not None and expect != self.revision:
            raise Outdated(
                "the card list has changed since this was prepared, so nothing was done: try again"
            )

    async def _commit_small(self, change: Change, expect: int | None, since: int) -> int:
        """The revocations from `since` on came after this change, so they have the last word."""
        async with self._turn:
            try:
                current = await self._catch_up()
                self._check(expect)
                await self._append(current, slices.merge([change, *self._overtaking[since:]]))
            except OSError as error:
                raise self._refusal(error) from error
            for applied in (change, *self._overtaking[since:]):
                self.roster.apply(applied)
            return self.revision

    async def _commit_large(
        self, encoded: AsyncIterable[bytes], expect: int | None, files: Mapping[Path, bytes], since: int
    ) -> int:
        draft = Roster()
        try:
            async with self._turn:
                try:
                    current = await self._catch_up()
                    self._check(expect)
                    self._in_order = False
                    replaced = await self._take_in(encoded, draft, current)
                    if files:
                        await self._trouble.watch(incoming.stage, self._folder, files, self.revision + 1)
                    await self._append(current, slices.merge(self._overtaking[since:]))
                except OSError as error:
                    raise self._refusal(error) from error
                else:
                    for revocation in self._overtaking[since:]:
                        draft.apply(revocation)
                    self.roster.swap(draft)
                finally:
                    await self._tidy()
                if replaced and self.damage:
                    await self.dismiss_damage()
                return self.revision
        finally:
            await _stepwise(draft.dismantle())

    async def _take_in(self, encoded: AsyncIterable[bytes], draft: Roster, current: Journal) -> bool:
        """Build the next roster in `draft`, and write its slices. True if they replace everything."""
        lines, replaced, first, rest = bytearray(), False, True, aiter(encoded)
        while (data := await _next_slice(rest)) is not None:
            change = slices.decode_slice(data)
            if first and not change.replace:
                await _stepwise(draft.copy_from(self.roster))
            replaced, first = replaced or change.replace, False
            lines += journal.line(self.revision + 1, 0.0, change, last=False)
            if replaced:
                slices.reuse_records(change, self.roster)
            draft.apply(change)
            if len(lines) > _WRITE_BYTES:
                await self._trouble.watch(current.write, bytes(lines))
                lines.clear()
            await asyncio.sleep(0)
        if first:
            raise BadInput("the change has no slices")
        await self._trouble.watch(current.write, bytes(lines))
        return replaced

    async def _save_at_once(self) -> int:
        async with self._turn:
            try:
                await self._catch_up()
            except OSError as error:
                self._failed(error)
                raise InForceButNotSaved(disk.cause(error)) from error
            return self.revision

    def _failed(self, error: OSError) -> str:
        if not self._retrying:
            self._retrying = True
            self._start(self._retry())
        return self._trouble.failed(error)

    async def _retry(self) -> None:
        """Save what is unsaved, and end the alarm, as soon as the disk takes writes again."""
        while self._unsaved or self._trouble.message:
            await pause_before_retry(self._closing)
            with suppress(InForceButNotSaved, OSError):
                await self._save_at_once()
                await self._trouble.watch(disk.probe, self._folder.path)
                self._trouble.over()
            if self._closing.is_set():
                break
        self._retrying = False

    def _refusal(self, error: OSError) -> NotSaved:
        return NotSaved(f"nothing was changed, because {self._failed(error)}")

    async def _catch_up(self) -> Journal:
        """Bring the disk level with the roster."""
        if not self._in_order:
            copy = Roster()
            if self._journal is None:
                await _stepwise(copy.copy_from(self.roster))
            await self._trouble.watch(self._put_in_order, copy)
        assert self._journal
        while self._unsaved:
            await self._append(self._journal, self._unsaved[0])
            self._unsaved.popleft()
        return self._journal

    async def _append(self, current: Journal, change: Change) -> None:
        now = time.time()
        try:
            await self._trouble.watch(current.write, journal.line(self.revision + 1, now, change), now)
        except OSError as error:
            self._in_order = False
            if isinstance(error, FileNotFoundError):
                self._journal = None  # deleted under us; the roster is whole, so begin again from it
            else:
                await self._tidy()
            raise
        self.revision += 1
        self._trouble.over()
        if current.end.offset > self.fold_above_bytes and not self._closing.is_set():
            self._start_folding()

    async def _tidy(self) -> None:
        if self._journal:
            with suppress(OSError):  # `_catch_up` tries again before anything else is written
                await self._trouble.watch(self._put_in_order, self.roster)

    def _put_in_order(self, roster: Roster) -> None:
        """Blocks. Clears up after a crash, damage or a failed write."""
        if self._journal:
            self._journal.abandon()
            self._storage.drop_journals(after=self._journal.end.base)
        incoming.settle(self._folder, self.revision)
        if self._journal is None:
            if not self._set_aside:
                self._folder.set_aside(self._storage.files())
                if self.damage:
                    write_notice(self._folder, self.damage)
                self._set_aside = True
            revision = 0
            if self.revision or self._loaded.problem:
                revision = max([self.revision, *journal.bases(self._folder.journals)]) + 1
            self._journal = self._storage.rewrite(roster, revision)
            self.revision = revision
        self._storage.mark_birth()
        with suppress(FileNotFoundError):
            self.fold_above_bytes = max(FOLD_ABOVE_BYTES, self._folder.cards.stat().st_size // 4)
        self._in_order = True

    async def _write_document(self, roster: Roster, revision: int) -> None:
        descriptor = await self._trouble.watch(disk.create, self._storage.draft)
        try:
            lines, size = bytearray(), 0
            for line in lines_of(roster, revision):
                lines += line
                size += len(line)
                if len(lines) > _WRITE_BYTES:
                    await self._trouble.watch(disk.write_all, descriptor, bytes(lines))
                    lines.clear()
                await asyncio.sleep(0)
            await self._trouble.watch(disk.write_all, descriptor, bytes(lines))
            await self._trouble.watch(os.fsync, descriptor)
            async with self._turn:
                if self._journal and self._journal.end.base == revision:  # else a rewrite overtook us
                    await self._trouble.watch(self._storage.install_draft)
            self.fold_above_bytes = max(FOLD_ABOVE_BYTES, size // 4)
        finally:
            await self._trouble.watch(self._storage.close_draft, descriptor)


async def _stepwise(steps: Iterable[None]) -> None:
    for _ in steps:
        await asyncio.sleep(0)


async def _each(items: Iterable[T]) -> AsyncIterator[T]:
    for item in items:
        yield item


async def _next_slice(encoded: AsyncIterator[bytes]) -> bytes | None:
    """The sender's failures are not the disk's, so they must not look like them."""
    try:
        async with asyncio.timeout(SLICE_WAIT_SECONDS):
            return await anext(encoded, None)
    except OSError as error:
        raise BadInput("the change stopped arriving before its end, so nothing was changed") from error
