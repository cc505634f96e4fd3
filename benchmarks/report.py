"""The size and time of large reports, and the README's picture. The picture needs Chromium."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image
from playwright.sync_api import sync_playwright

import hdout
from common import IMAGES, low_rank, print_table

# Rows, sensors, and faults of 30 rows each.
RECORDS = [(500_000, 3, 0), (500_000, 20, 5000), (50_000, 500, 500)]
REFERENCE_ROWS = 5000


def records(folder):
    for n, p, n_faults in RECORDS:
        rng = np.random.default_rng(0)
        X = low_rank(rng, REFERENCE_ROWS + n, p, rank=min(3, p // 3))
        for start in np.linspace(REFERENCE_ROWS, len(X), n_faults, endpoint=False, dtype=int):
            X[start : start + 30, rng.choice(p, 3, replace=False)] += 8
        rows = pd.DataFrame(X, pd.date_range("2031-01-01", periods=len(X), freq="min"))
        path, began = folder / "large.html", time.process_time()
        verdict = hdout.report(rows[:REFERENCE_ROWS], rows[REFERENCE_ROWS:], path, random_state=0)
        yield {
            "rows x sensors": f"{n:,} x {p}",
            "incidents": verdict[0].split()[0].replace("No", "0"),
            "page": f"{path.stat().st_size / 1e6:.1f} MB",
            "processor time, with the fit": f"{time.process_time() - began:.0f} s",
        }


def picture(folder):
    page, shot = folder / "pump.html", folder / "pump.png"
    subprocess.run([sys.executable, "-m", "hdout", "demo", "--report", page], check=True)
    with sync_playwright() as playwright:
        chromium = shutil.which("chromium-headless-shell") or shutil.which("chromium")
        browser = playwright.chromium.launch(executable_path=chromium)
        tab = browser.new_page(viewport={"width": 1060, "height": 3000})
        tab.goto(page.as_uri())
        tab.wait_for_selector("body[data-ready]")
        last = tab.locator("#details article:visible .chart").first.bounding_box()
        tab.screenshot(
            path=shot, clip={"x": 0, "y": 0, "width": 1060, "height": last["y"] + last["height"]}
        )
    Image.open(shot).save(IMAGES / "report.png", optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        picture(Path(name))
        print_table("Large reports", records(Path(name)))
