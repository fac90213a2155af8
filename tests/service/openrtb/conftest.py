import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.site import Site


@pytest.fixture
def site(start, page, tmp_path):
    class Quiet(SimpleHTTPRequestHandler):
        def do_GET(self):
            site.may_answer.wait(30)
            super().do_GET()

        def log_message(self, *_):
            site.asked_for.append(self.path)

    (tmp_path / "landing.html").write_text("<h1>Shop</h1>")
    (tmp_path / "ad.svg").write_text('<svg xmlns="http://www.w3.org/2000/svg"/>')
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        service = start(token="t", admin_token="admin", page_origins=(url,))
        banner = {"id": "box", "size": "300x250", "alt": "Skis", "link": f"{url}/landing.html"}
        html = '<a href="${CLICK_URL}" target="_blank">Skis</a>'
        service.image, service.html = banner | {"image": f"{url}/ad.svg"}, banner | {"html": html}
        service.put("a", cpm=5, creatives=[service.html])
        yield (site := Site(tmp_path, url, service, page))
        server.shutdown()
