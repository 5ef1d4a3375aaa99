"""The page, as a visitor uses it in Chromium. Screenshots are left in `build/platforms/screenshots`."""

import io
from contextlib import contextmanager

import soundfile
from platforms.builds import FOLDER
from platforms.web.browsers import chromium, serving
from platforms.web.package import HERE, WEB, tarball
from playwright.sync_api import expect

PHONE = {"width": 390, "height": 664}  # what a browser's own bars leave
expect.set_options(timeout=60_000)


@contextmanager
def open_page(*flags, env=None, mic=None, **options):
    """Fails on a script's error, a request to another host, or a page that is wider than its window.

    `mic` is a mode of the stand-in."""
    tarball()  # builds
    with serving(WEB) as server, chromium(*flags, env=env) as browser:
        page = browser.new_page(**options)
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda m: m.type == "error" and "ERR_FAILED" not in m.text and faults.append(m.text))
        page.on("request", lambda r: (r.method == "GET" and server.url in r.url) or faults.append(r.url))
        if mic:
            page.add_init_script(f"{(HERE / 'stand_in.js').read_text()} room.mode = '{mic}';")
        page.goto(server.url)
        yield page
        assert not faults
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def screenshot(page, name, full_page=True):
    page.screenshot(path=FOLDER / "screenshots" / f"{name}.png", full_page=full_page)


def saved(page, name, folder):
    """Its samples and their rate."""
    with page.expect_download() as download:
        page.get_by_role("link", name=name).press("Enter")
    download.value.save_as(folder / name)
    return soundfile.read(folder / name)


def in_player(page):
    read = "async (audio) => [...new Uint8Array(await (await fetch(audio.src)).arrayBuffer())].join()"
    return soundfile.read(io.BytesIO(bytes(map(int, page.locator("audio").evaluate(read).split(",")))))


def wait_until(page, condition):
    page.wait_for_function(f"() => {condition}", polling=50, timeout=60_000)


def expect_results(page, count):
    expect(page.locator("#history option")).to_have_count(count)


def expect_problem(page, words):
    expect(page.get_by_role("alert")).to_contain_text(words)
    expect(page.get_by_role("alert")).to_be_in_viewport()
