"""Whether a request's user id and user data may be used, and what it tells third parties."""

from base64 import urlsafe_b64decode

from service.openrtb.loose import Object, flag, part, text, texts

# The sections of a GPP string that say nothing against the user's data, or say it through the TCF.
_GPP_NONE, _GPP_TCF = {"-1", "0"}, "2"
_TCF_VERSION = 2
_LONGEST_CONSENT = 3000  # that a URL can carry beside the rest
# Storage on the device, basic ads, a profile for ads, and ads by that profile: the first four bits.
_PURPOSES_BYTE, _PURPOSES = 19, 0xF0


def restricts_user(request: Object) -> bool:
    regs, device, user = part(request, "regs"), part(request, "device"), part(request, "user")
    if flag(device.get("lmt")) or flag(device.get("dnt")):
        return True
    consent = text(user.get("consent") or part(user, "ext").get("consent"))
    if not regs and not consent:
        return False
    regs = part(regs, "ext") | {name: value for name, value in regs.items() if value is not None}
    has_opted_out = text(regs.get("us_privacy"))[2:3].upper() == "Y" or flag(regs.get("gpc"))
    sections = set(texts(regs.get("gpp_sid"))) - _GPP_NONE
    # The sections of the US states are not read, so each is taken for an opt-out.
    if flag(regs.get("coppa")) or has_opted_out or sections - {_GPP_TCF}:
        return True
    needs_consent = flag(regs["gdpr"]) if "gdpr" in regs else bool(consent or sections)
    return needs_consent and not _consents(consent)


def consent_of(request: Object) -> tuple[str, str]:
    """Whether the GDPR applies, as "1" or "0" where that is known; and the TCF string."""
    regs, user = part(request, "regs"), part(request, "user")
    consent = text(user.get("consent") or part(user, "ext").get("consent"))
    if (applies := regs.get("gdpr", part(regs, "ext").get("gdpr"))) is None:
        applies = 1 if consent else None
    applies = "" if applies is None else str(int(flag(applies)))
    return applies, consent if len(consent) <= _LONGEST_CONSENT else ""


def _consents(tc_string: str) -> bool:
    try:
        core = urlsafe_b64decode(tc_string[:28])
        return core[0] >> 2 == _TCF_VERSION and core[_PURPOSES_BYTE] & _PURPOSES == _PURPOSES
    except (ValueError, IndexError):
        return False
