"""Each error's HTTP status."""

from adalloc.core.errors import AdallocError, InputError
from adalloc.store.catalog.editor import EditConflictError, OutdatedError, UnknownCampaignError
from adalloc.store.errors import StoreError
from adalloc.store.pricing.forecasts import TooManyQuestionsError
from service.decision.admission import OverloadError
from service.decision.decider import ReusedIdError

_STATUS: dict[type[AdallocError], int] = {
    UnknownCampaignError: 404,
    EditConflictError: 409,
    ReusedIdError: 409,
    OutdatedError: 412,
    InputError: 422,
    TooManyQuestionsError: 429,
    OverloadError: 503,
    StoreError: 503,
}


def status_of(error: AdallocError) -> int:
    return next((status for kind, status in _STATUS.items() if isinstance(error, kind)), 500)
