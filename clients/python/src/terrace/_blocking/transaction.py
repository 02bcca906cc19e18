# Generated from _aio/transaction.py by scripts/generate.py. Do not edit.
"""Local transactions."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import TracebackType
from typing import Self

from terrace._durations import Duration, to_wire
from terrace._engine.link import Link
from terrace._engine.unary import settled_outcome
from terrace._tracing import current_traceparent
from terrace._types import TransactionOutcome
from terrace.errors import ErrorCode, InvalidRequestError, OutcomeUnknownError, TerraceError, TransactionRolledBackError
from terrace.v1 import transactions_pb2 as wire

from .bridge import result_of
from .calls import ask, tell


class Transaction:
    """As a context manager it begins, and then commits, or rolls back if the block raises.

    A cache takes part through `cache.within(transaction)`.
    """

    def __init__(self, link: Link, timeout: Duration | None) -> None:
        self._link = link
        self._timeout = to_wire("timeout", timeout)
        self._id = ""
        self._ended = False
        self._in_doubt = False
        self._writes: set[object] = set()

    @property
    def id(self) -> str:
        if not self._id:
            raise InvalidRequestError("the transaction has not begun")
        return self._id

    def begin(self) -> Self:
        if self._id:
            raise InvalidRequestError("the transaction has begun already")
        self._id = (ask(self._link, wire.BeginRequest(timeout=self._timeout), wire.BeginResponse)).transaction
        return self

    def commit(self) -> None:
        """If the commit is not answered, this looks its outcome up, for as long as the client's timeout.

        After OutcomeUnknownError, ask for `outcome` until it is not PENDING.
        """
        if self._writes or self._in_doubt:
            self.rollback()
            raise TransactionRolledBackError("one of the transaction's writes was not answered")
        self._ended = True
        try:
            tell(self._link, wire.CommitRequest(transaction=self.id), wire.CommitResponse)
        except OutcomeUnknownError as error:
            outcome = self._settled_outcome()
            if outcome is TransactionOutcome.ROLLED_BACK:
                raise TransactionRolledBackError(f"the transaction was rolled back: {error}") from None
            if outcome is not TransactionOutcome.COMMITTED:
                raise

    def rollback(self) -> None:
        self._ended = True
        ask(self._link, wire.RollbackRequest(transaction=self.id), wire.RollbackResponse)

    def outcome(self) -> TransactionOutcome:
        return outcome_of(self._link, self.id)

    def __enter__(self) -> Self:
        return self.begin()

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._ended:
            return
        if error is None:
            self.commit()
        else:
            # The block's error says more, and the timeout rolls back all the same.
            with suppress(TerraceError):
                self.rollback()

    def _settled_outcome(self) -> TransactionOutcome:
        """PENDING if it cannot be learned in time."""
        request = wire.GetOutcomeRequest(transaction=self.id)
        try:
            engine = self._link.engine()
            return result_of(engine.submit(settled_outcome(engine.calls, request, current_traceparent())))
        except TerraceError:
            return TransactionOutcome.PENDING

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """A restarted sidecar would commit whichever writes have arrived, so an unanswered one forbids the commit."""
        self._writes.add(write := object())
        try:
            yield
        except BaseException as error:
            if not isinstance(error, TerraceError) or error.code is ErrorCode.OUTCOME_UNKNOWN:
                self._in_doubt = True
            raise
        finally:
            self._writes.discard(write)


def outcome_of(link: Link, transaction: str) -> TransactionOutcome:
    response = ask(link, wire.GetOutcomeRequest(transaction=transaction), wire.GetOutcomeResponse)
    return TransactionOutcome(response.outcome)
