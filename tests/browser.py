"""Opens a local page in headless Chromium, and tells what a reader would find there."""

from dataclasses import dataclass

from tests.support import absent, system_program

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_PATIENCE_MS = 120_000
_READ_CHARTS = """figures => figures.map(figure => {
  const text = selector => figure.querySelector(selector)?.textContent ?? "";
  return {title: text("figcaption b"), x_label: text(".xtitle"), y_label: text(".ytitle"),
    text: [...figure.querySelectorAll("svg text")].map(node => node.textContent).join("\\n")};
})"""


@dataclass(frozen=True)
class DrawnChart:
    title: str
    x_label: str
    y_label: str
    # All that is written inside it: legend, ticks and marks.
    text: str


@dataclass(frozen=True)
class Visit:
    text: str
    charts: list[DrawnChart]
    # The console's errors and warnings, and uncaught exceptions.
    errors: list[str]
    # What the page asked for besides itself. The browser is offline, so none was sent.
    requests: list[str]


def visit(path, screenshot=None, width=1280):
    """Waits until every chart is drawn. `screenshot` is where to save a PNG of the whole page."""
    chromium = system_program("chromium")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        absent("needs playwright, from the dev extra")

    address, errors, requests = path.resolve().as_uri(), [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=_FLAGS)
        page = browser.new_page(viewport={"width": width, "height": 900}, offline=True)
        page.set_default_timeout(_PATIENCE_MS)
        page.on("console", lambda m: m.type in ("error", "warning") and errors.append(m.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        while (undrawn := page.locator(".plot:not(:has(.main-svg))")).count() and not errors:
            plot = undrawn.first.element_handle()
            plot.scroll_into_view_if_needed()
            plot.wait_for_selector(".main-svg", state="attached")
        if screenshot:
            page.screenshot(path=screenshot, full_page=True)
        charts = page.eval_on_selector_all("figure", _READ_CHARTS)
        text = page.inner_text("body")
        browser.close()
    return Visit(
        text,
        [DrawnChart(**chart) for chart in charts],
        errors,
        [url for url in requests if url != address],
    )
