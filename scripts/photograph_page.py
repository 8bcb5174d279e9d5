"""Takes a picture of the page in Chromium, once it has recognised a file. Further options go to `dsr serve`."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 300_000
QUIET_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def photograph(url: str, args: argparse.Namespace) -> None:
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET_FLAGS)
        page = browser.new_page(viewport={"width": args.width, "height": 600}, device_scale_factor=1.5)
        page.goto(f"http://{urlsplit(url).netloc}/")
        expect(page.locator("#talk")).to_be_enabled(timeout=PATIENCE_MS)
        page.locator("#loss").fill(str(args.loss))
        page.locator("#file").set_input_files(args.audio)
        expect(page.locator("#again")).to_be_enabled(timeout=PATIENCE_MS)
        page.locator("#loss").blur()
        page.screenshot(path=args.picture, full_page=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("audio", type=Path)
    parser.add_argument("picture", type=Path)
    parser.add_argument("--width", type=int, default=1100)
    parser.add_argument("--loss", type=int, default=0, help="in percent, a multiple of 5")
    args, server_options = parser.parse_known_args()
    command = [sys.executable, "-m", "dsr.cli", "serve", args.model, "--port", "0", *server_options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = server.stdout.readline() if server.stdout else ""
            if not url:
                sys.exit("the server did not start")
            photograph(url, args)
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
