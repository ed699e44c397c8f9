"""A GeoTIFF by URL, from a server on loopback that each test starts."""

import re
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import shapely

import georisk
from tests.support.geotiffs import write_keyed_geotiff
from tests.support.runs import floods
from tests.support.studies import write_layer, write_raster, write_study


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The server's address, and the sizes that it has sent.

    Under /whole/ it ignores ranges. Past a file's first 100 kB, it hangs up under /cut/, and refuses
    under /expired/.
    """
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    sent = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            path = tmp_path / self.path.split("?")[0].rpartition("/")[2]
            if not path.is_file():
                return self.send_error(404)
            data, span = path.read_bytes(), re.match(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
            if span and "/whole/" not in self.path:
                first, size = int(span[1]), len(data)
                data = data[first : int(span[2]) + 1]
                if int(span[2]) > 100_000 and "/expired/" in self.path:
                    return self.send_error(403)
                self.send_response(206)
                self.send_header("Content-Range", f"bytes {first}-{first + len(data) - 1}/{size}")
            else:
                self.send_response(200)
            self.send_header("Content-Length", len(data))
            self.end_headers()
            if "/cut/" in self.path and int(span[2]) > 100_000:
                data = data[: len(data) // 2]
            sent.append(self.wfile.write(data))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", sent
        server.shutdown()


def test_only_the_study_area_is_fetched_and_a_key_is_not_recorded(tmp_path, served, cli):
    address, sent = served
    heights = np.random.default_rng(1).uniform(-2, 1, (2048, 2048))
    write_raster(tmp_path / "big.tif", heights, tiled=True, blockxsize=128, blockysize=128)
    layers = {"subbasins": write_layer(tmp_path / "area.gpkg", [shapely.box(3000, 3000, 3500, 3500)])}
    (local,) = floods(write_study(tmp_path, {"stage": 0}, terrain={"dem": "big.tif"}, layers=layers))
    study = write_study(
        tmp_path, {"stage": 0}, terrain={"dem": f"{address}/big.tif?key=SECRET"}, layers=layers
    )
    np.testing.assert_array_equal(floods(study)[0].depth, local.depth)
    assert 0 < sum(sent) < 0.05 * heights.size * 4
    code, told, _ = cli("check", study)
    assert (code, "SECRET" in told, f"{address}/big.tif" in told) == (0, False, True)
    out = tmp_path / "storage.csv"
    assert (
        cli("storage", "--dem", f"{address}/big.tif", "--basins", tmp_path / "area.gpkg", "--out", out)[0]
        == 0
    )


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("none.tif", "404"),
        ("whole/dem.tif", "will not send part"),
        ("page.tif", "cannot be read as a raster"),
    ],
)
def test_what_cannot_be_fetched(tmp_path, served, path, message):
    write_raster(tmp_path / "dem.tif", np.zeros((9, 9)))
    (tmp_path / "page.tif").write_text("<html>Sign in</html>")
    with pytest.raises(georisk.InputError, match=message) as caught:
        georisk.load_study(
            write_study(tmp_path, {"stage": 0}, terrain={"dem": f"{served[0]}/{path}?key=SECRET"})
        )
    assert "SECRET" not in str(caught.value)


def test_a_file_that_has_changed_is_fetched_again(tmp_path, served):
    study = write_study(tmp_path, {"stage": 0}, terrain={"dem": f"{served[0]}/dem.tif"})
    for depth in (1, 7):
        write_raster(tmp_path / "dem.tif", np.full((9, 9), -depth))
        assert floods(study)[0].depth.max() == depth


def test_only_rasters_come_from_the_web(tmp_path, served):
    write_raster(tmp_path / "dem.tif", np.zeros((9, 9)))
    layers = {"subbasins": f"{served[0]}/{write_layer(tmp_path / 'area.gpkg', [shapely.box(0, 0, 90, 90)])}"}
    with pytest.raises(georisk.InputError, match="only a raster"):
        georisk.load_study(write_study(tmp_path, {"stage": 0}, layers=layers))


@pytest.mark.parametrize("fault", ["cut", "expired"])
@pytest.mark.parametrize("layout", [{}, {"tiled": True, "compress": "deflate"}])
def test_a_download_that_fails_part_way_names_the_network(tmp_path, served, fault, layout):
    write_raster(tmp_path / "dem.tif", np.random.default_rng(1).uniform(-2, 1, (600, 600)), **layout)
    study = write_study(tmp_path, {"stage": 0}, terrain={"dem": f"{served[0]}/{fault}/dem.tif?key=SECRET"})
    with pytest.raises(georisk.InputError, match=r"dem.tif: cannot be fetched, since the network") as caught:
        georisk.load_study(study)
    assert not re.search("SECRET|Export", str(caught.value))


def test_a_server_that_is_down_names_the_network(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        dem = f"http://127.0.0.1:{closed.getsockname()[1]}/dem.tif"
        with pytest.raises(georisk.InputError, match="since the network"):
            georisk.load_study(write_study(tmp_path, {"stage": 0}, terrain={"dem": dem}))


def test_the_vertical_keys_of_a_remote_file(tmp_path, served):
    write_keyed_geotiff(tmp_path / "dem.tif", {4096: 5703, 4099: 9002})
    study = write_study(tmp_path, {"stage": 0}, terrain={"dem": f"{served[0]}/dem.tif"})
    assert floods(study)[0].depth.max() == pytest.approx(3.048)
