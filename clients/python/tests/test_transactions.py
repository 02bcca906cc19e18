import asyncio

import pytest

import terrace
from terrace import TransactionOutcome


def test_a_block_commits(client, other, key):
    with client.transaction() as transaction:
        client.cache("accounts").within(transaction).put(key, 1)
        assert transaction.outcome() is TransactionOutcome.PENDING
    assert other.transaction_outcome(transaction.id) is TransactionOutcome.COMMITTED
    with other.transaction() as later:
        assert other.cache("accounts").within(later).get(key) == 1


def test_a_block_that_raises_rolls_back(client, key):
    transaction = client.transaction()

    def fail():
        with transaction:
            client.cache("accounts").within(transaction).put(key, 1)
            raise KeyError("own")

    with pytest.raises(KeyError, match="own"):
        fail()
    assert transaction.outcome() is TransactionOutcome.ROLLED_BACK


def test_a_transaction_must_have_begun_on_the_same_client(blocking, other):
    with pytest.raises(terrace.InvalidRequestError, match="not begun"):
        blocking.cache("accounts").within(blocking.transaction()).get("a")
    with pytest.raises(terrace.InvalidRequestError, match="another client"):
        blocking.cache("accounts").within(other.transaction())


def test_a_transaction_with_an_unanswered_write_does_not_commit(cluster, key):
    async def main():
        async with terrace.AsyncClient(cluster.addresses[0]) as client:
            transaction = await client.transaction().begin()
            accounts = client.cache("accounts").within(transaction)
            await accounts.put(key, 1)
            with cluster.frozen_sidecar(0), pytest.raises(TimeoutError):
                await asyncio.wait_for(accounts.put(key + "2", 1), 0.05)
            with pytest.raises(terrace.TransactionRolledBackError):
                await transaction.commit()
            return await transaction.outcome()

    assert asyncio.run(main()) is TransactionOutcome.ROLLED_BACK


def test_a_write_that_is_still_under_way_forbids_the_commit(cluster, key):
    async def leave_one_behind():
        async with terrace.AsyncClient(cluster.addresses[0]) as client, client.transaction() as transaction:
            write = asyncio.create_task(client.cache("accounts").within(transaction).put(key, 1))
            await asyncio.sleep(0)
            write.cancel()

    with pytest.raises(terrace.TransactionRolledBackError):
        asyncio.run(leave_one_behind())
