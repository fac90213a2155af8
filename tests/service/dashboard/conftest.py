import asyncio

import pytest
from playwright.sync_api import expect

from adalloc.store.pricing.forecasts import note_job
from pricing_job.job import JobOptions, PricingJob

expect.set_options(timeout=30_000)


@pytest.fixture
def job(service):
    """Answers questions, and leaves prices to the test."""

    async def start():
        async def answer():
            job = PricingJob(service.ledger, JobOptions())
            while True:
                await note_job(service.ledger)
                await job.answer_question(lambda: asyncio.sleep(0))
                await asyncio.sleep(0.05)

        return asyncio.create_task(answer())

    task = service.run(start())
    yield
    task.get_loop().call_soon_threadsafe(task.cancel)
