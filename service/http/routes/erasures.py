"""Forgetting a user, at that user's request."""

from adalloc.store.ledger.caps import forget_user
from service.http import schemas
from service.http.routes.common import TheWorker, router_for

router = router_for("privacy")


@router.post("/erasures", status_code=204)
async def erase(erasure: schemas.Erasure, worker: TheWorker) -> None:
    """Forget which ads this user has seen. Frequency caps then start again for that user."""
    await forget_user(worker.ledger, erasure.user_id)
