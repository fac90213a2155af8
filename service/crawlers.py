"""Telling programs that read pages from people who do. Only those that say so are known."""

import re
from functools import lru_cache

_CRAWLER = re.compile(
    r"(?<!cu)bot\b|crawl|spider|slurp|facebookexternalhit|mediapartners|preview|lighthouse"
    r"|google-(inspection|safety|read)|googleother|ia_archiver",
    re.IGNORECASE,
)  # Cubot makes phones


def is_crawler(agent: str) -> bool:
    return _is_crawler(agent[:500])


@lru_cache(maxsize=4096)
def _is_crawler(agent: str) -> bool:
    return bool(_CRAWLER.search(agent))
