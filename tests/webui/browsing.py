"""What a person does in a browser, by what they see."""

import pytest
from axe_playwright_python.base import AXE_SCRIPT
from playwright.sync_api import expect


def follow(page, *links):
    for link in links:
        with page.expect_navigation():
            page.get_by_role("link", name=link, exact=True).last.click()


def press(page, button):
    page.get_by_role("button", name=button, exact=True).click()


def submit(page, button):
    with page.expect_navigation():
        press(page, button)


def told(page, text):
    expect(page.get_by_role("status").filter(has_text=text)).to_be_visible()


def keys(page, *names):
    for name in names:
        page.keyboard.press(name)


def tab_to(page, target):
    for _ in range(60):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return
    pytest.fail(f"Tab never reaches {target}")


def violations(page):
    """What axe-core finds, with every fold open, and whether the page is wider than the screen."""
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    page.evaluate(AXE_SCRIPT)
    found = page.evaluate("axe.run({resultTypes: ['violations']}).then(result => result.violations)")
    too_wide = page.evaluate("document.documentElement.scrollWidth > innerWidth")
    return [(each["id"], each["nodes"][0]["html"]) for each in found] + ["too wide"] * too_wide
