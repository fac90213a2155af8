"""Creatives and bid requests."""

BANNER = {
    "id": "box",
    "size": "300x250",
    "image": "https://cdn.example/box.png",
    "link": "https://www.shop.example/sale?a=1&b=2",
}


def imp(id="1", size=(300, 250), **fields):
    return {"id": id, "banner": {"w": size[0], "h": size[1]}, **fields}


def bids(service, *imps, **fields):
    """Each call is a new auction."""
    service.auctions = getattr(service, "auctions", 0) + 1
    request = {"id": f"r{service.auctions}", "imp": imps or [imp()], **fields}
    response = service.send("POST", "/openrtb", request)
    assert response.status_code in (200, 204), response.text
    return response.json()["seatbid"][0]["bid"] if response.status_code == 200 else []


def bidders(service, *imps, **fields):
    return [each["cid"] for each in bids(service, *imps, **fields)]


def held(service, **attributes):
    return service.ask("POST", "/allocate", {"attributes": attributes, "hold": True})


def counts(service, id="a"):
    view = service.read(id)
    return view["impressions"], view["clicks"], float(view["spent"])
