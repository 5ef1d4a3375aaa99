"""Debian's Chromium and Firefox, run on a folder that is served on this machine alone."""

import json
import os
import queue
import shutil
import signal
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from playwright.sync_api import sync_playwright

BROWSERS = ["chromium", "firefox"]
CHROMIUM_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-sync"),
    *("--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
]
FIREFOX_SETTINGS = {
    "media.navigator.permission.disabled": True,
    "media.autoplay.default": 0,
    "media.autoplay.block-webaudio": False,
    "media.cubeb.sandbox": False,
    "media.peerconnection.ice.loopback": True,
    "media.peerconnection.ice.force_interface": "lo",
    "media.peerconnection.ice.obfuscate_host_addresses": False,
    "network.dns.disabled": True,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "datareporting.policy.dataSubmissionEnabled": False,
}
# For a page's script: runs `main`, and sends back what it returns or throws.
REPORTING = """
    const send = (value) => fetch("/result", { method: "POST", body: JSON.stringify(value) });
    main().then((value) => send({ value }), (error) => send({ error: `${error} ${error.stack}` }));"""


class Handler(SimpleHTTPRequestHandler):
    def do_POST(self):
        self.server.results.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(204)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def serving(folder):
    """As `npm start` does, with no special headers."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        server.results, server.url = queue.Queue(), f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def chromium(*flags, env=None):
    """Under Playwright, which cannot drive Debian's Firefox."""
    with sync_playwright() as playwright:
        options = {"executable_path": shutil.which("chromium"), "ignore_default_args": ["--mute-audio"], "env": env}
        yield playwright.chromium.launch(args=[*CHROMIUM_FLAGS, *flags], **options)


def command_for(browser, profile):
    if browser == "firefox":
        lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in FIREFOX_SETTINGS.items())
        Path(profile, "user.js").write_text("".join(lines))
        return [shutil.which("firefox-esr") or "firefox", "--headless", "--no-remote", "--profile", profile]
    flags = ["--use-fake-ui-for-media-stream", "--autoplay-policy=no-user-gesture-required", *CHROMIUM_FLAGS]
    flags += ["--allow-loopback-in-peer-connection", "--disable-features=WebRtcHideLocalIpsWithMdns"]
    return ["chromium", "--headless", f"--user-data-dir={profile}", *flags, *["--no-sandbox"] * (os.geteuid() == 0)]


def result_of(browser, folder, script, env=None):
    """What the function `main` of `script`, a plain module in a page in `folder`, returns."""
    (folder / "trial.html").write_text(f'<!doctype html><body><script type="module">{script}{REPORTING}</script>')
    with serving(folder) as server, tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        command = [*command_for(browser, profile), f"{server.url}trial.html"]
        with subprocess.Popen(command, env=env, start_new_session=True, **quiet) as process:
            try:
                result = server.results.get(timeout=90)
            finally:
                os.killpg(process.pid, signal.SIGKILL)
    assert "error" not in result, result["error"]
    return result["value"]
