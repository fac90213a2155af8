"""The steps that an operator takes again and again."""

from playwright.sync_api import expect


def field(page, name):
    return page.locator(f"#editor [name={name}]")


def open_campaign(page, service, name):
    page.goto(service.url)
    page.locator("#campaigns").get_by_role("button", name=name, exact=True).click()


def edit(page, service, name):
    open_campaign(page, service, name)
    page.get_by_role("button", name="Edit").click()
    expect(page.locator("#editor")).to_be_visible()


def book(page, service, kind, **terms):
    page.goto(service.url)
    page.get_by_role("button", name="New campaign").click()
    page.get_by_role("radio", name=kind).check()
    page.get_by_text("More settings").click()
    for name, text in terms.items():
        field(page, name).fill(text)


def press_save(page):
    page.get_by_role("button", name="Save").click()


def save(page):
    press_save(page)
    expect(page.locator("#editor")).to_be_hidden()
