"""Columns of ids, which are text whatever type a file gives them."""

from hashlib import blake2b
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from adalloc.core.arrays import Indices, Integers
from adalloc.core.errors import InputError
from adalloc.core.traffic.impressions import NO_USER, NO_USER_IDS
from adalloc.files.logs.batch import Batch
from adalloc.files.logs.cells import decoded, to_optional_text, to_text

UNKNOWN_CAMPAIGN = -1
NO_CAMPAIGN = -2


def id_texts(name: str, column: pa.Array) -> pa.Array:
    column = decoded(column)
    try:
        if pa.types.is_floating(column.type):
            # pandas turns whole numbers into floats as soon as one is missing.
            column = pc.if_else(pc.is_nan(column), None, column).cast(pa.int64())
        return to_text(column)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise InputError(f"{name}: must be text or whole numbers, not {column.type}") from None


def campaign_positions(column: pa.Array, known_ids: pa.Array) -> Indices:
    """Each row's position in `known_ids`, else UNKNOWN_CAMPAIGN or NO_CAMPAIGN."""
    encoded = column.dictionary_encode()
    ids = id_texts("campaign_id", encoded.dictionary)
    positions = pc.index_in(ids, known_ids)
    if positions.null_count:
        positions = pc.coalesce(positions, pc.index_in(_as_typed(ids), _as_typed(known_ids)))
    positions = positions.fill_null(UNKNOWN_CAMPAIGN)
    positions = pc.if_else(pc.equal(ids, ""), NO_CAMPAIGN, positions).cast(pa.int32())
    return np.asarray(positions.take(encoded.indices).fill_null(NO_CAMPAIGN))


def user_hashes(batch: Batch) -> Integers:
    if "user_id" not in batch.columns:
        return np.full(len(batch), NO_USER)
    encoded = to_optional_text(id_texts("user_id", batch.columns["user_id"])).dictionary_encode()
    hashes = np.array([_hash_user(user_id) for user_id in encoded.dictionary.to_pylist()], np.int64)
    return hashes[np.asarray(encoded.indices, np.int32)]


def _as_typed(ids: pa.Array) -> pa.Array:
    """macOS writes é as two characters, which look the same as the one, and pandas 7 as 7.0."""
    return pc.replace_substring_regex(pc.utf8_normalize(ids, form="NFD"), r"^(\d+)\.0$", r"\1")


def _hash_user(user_id: str) -> int:
    if user_id in NO_USER_IDS:
        return NO_USER
    digest = blake2b(normalize("NFC", user_id).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True) or 1
