"""Open pages in headless Chromium, and say what it made of them."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
)
_INSPECTOR = """<!DOCTYPE html><meta charset="utf-8"><pre></pre>%s<script>
onload = () => document.querySelector("pre").textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, all = query => [...page.querySelectorAll(query)];
    return {
      title: page.title,
      text: page.body.innerText,
      headings: all("h2, h3").map(each => each.textContent),
      images: all("img").map(each => ({width: each.naturalWidth, alt: each.alt})),
      active: all("script, iframe, object, embed, [onerror], [onload]").length,
      fetched: all("[src], link[href]").map(each => each.src || each.href)
        .filter(address => !address.startsWith("data:")),
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    };
  }));
</script>"""


def opened(pages, scratch):
    """Facts about each page, opened alone in an empty folder and as narrow as a phone."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not on PATH")
    scratch.mkdir()
    for number, page in enumerate(pages):
        shutil.copy(page, scratch / f"{number}.html")
    frames = "".join(f'<iframe width=400 src="{n}.html"></iframe>' for n in range(len(pages)))
    (scratch / "inspector.html").write_text(_INSPECTOR % frames)
    flags = [*_FLAGS.split(), f"--user-data-dir={scratch / 'profile'}"]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = [browser, *flags, (scratch / "inspector.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    facts = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dom, re.DOTALL)[1]))
    for page in facts:
        assert (page["active"], page["fetched"], page["overflow"]) == (0, [], 0)
        assert all(image["width"] > 300 and image["alt"] for image in page["images"])
    return facts
