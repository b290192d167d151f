"""The page in Chromium, which must be on the PATH."""

import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from gnrfm_scale import GNRFMClustering, report
from gnrfm_scale.report import page as page_module

pytestmark = [
    pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH"),
    pytest.mark.xdist_group("browser"),
    pytest.mark.filterwarnings("ignore:.*cuts a tight cluster"),
]
OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
MARKUP = "</script><!--<img src=x onerror=\"document.title='run'\">"
LAPTOP = {"viewport": {"width": 1280, "height": 680}}
PHONE = {"viewport": {"width": 390, "height": 740}, "has_touch": True, "is_mobile": True}
SIZES = [400, 200, *[16] * 90, *[2] * 4]
RARE_KIND = 95
COLOURS = "red", "green", "blue"


def frame_of(kinds, week, seed):
    centres = np.random.default_rng(0).normal(size=(100, 40))
    X = centres[kinds] + 0.05 * np.random.default_rng(seed).normal(size=(len(kinds), 40))
    texts = [f"topic{it}x, {COLOURS[it % 3]}; Überweisung {MARKUP}" for it in kinds]
    ids = pd.Index(np.arange(len(kinds)).astype(str), name="id")
    return pd.DataFrame({"text": texts, "vector": X.tolist(), "week": f"<b>{week}"}, ids)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The pages of a fit and of an update, and the id of each kind's cluster."""
    folder = tmp_path_factory.mktemp("pages")
    kinds = np.repeat(np.arange(len(SIZES)), SIZES)
    options = {"text_column": "text", "by_column": "week"}
    model = GNRFMClustering(len(SIZES), affinity="knn", input_options=options)
    model = model.fit(frame_of(kinds, 1, seed=1))
    ids = dict(zip(kinds.tolist(), model.labels_.tolist(), strict=True))
    assert len(set(ids.values())) == len(SIZES)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page_module, "_data_url", lambda findings, plot: "data:,")
        named = model.rename({ids[1]: MARKUP}).merge([ids[5], ids[6]])
        report.write_report(named, folder / "fit.html")
        later = np.repeat([0, 2, 99], [150, 200, 50])
        model.set_params(n_clusters=len(SIZES) + 1).partial_fit(frame_of(later, 2, seed=2))
        report.write_report(model, folder / "update.html")
    return folder, ids


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)


@pytest.fixture
def visit(browser, site):
    """Opens a page. The test fails if its script does, or if it asks for anything."""
    problems = []

    def opened(name="fit", device=LAPTOP, **options):
        page = browser.new_page(**device, **options)
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda it: it.url.startswith(("data:", "file:")) or problems.append(it))
        page.goto((site[0] / f"{name}.html").as_uri())
        return page

    yield opened
    for context in browser.contexts:
        context.close()
    assert not problems


@pytest.fixture
def ids(site):
    return site[1]


def keys(page, selector):
    return page.eval_on_selector_all(selector, "all => all.map(it => it.dataset.key)")


def middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def label(page, cluster):
    return page.locator(f'.label[data-key="0-{cluster}"]')


def assert_chosen(page, number, level=0):
    """Its label, its row and its details are all marked, and on the screen together."""
    key = f"{level}-{number}"
    assert keys(page, ".label.chosen") == keys(page, "tr[aria-selected]") == [key]
    expect(page.locator("#details")).to_contain_text(f"{'Group' if level else 'Cluster'} {number}")
    for part in (".label.chosen", "tr[aria-selected]", "#details h2"):
        expect(page.locator(part)).to_be_in_viewport(ratio=0.95)
    head = page.locator("#clusters thead").bounding_box()
    assert page.locator("tr[aria-selected]").bounding_box()["y"] >= head["y"] + head["height"] - 2


def coloured_pixels(page):
    return page.locator("canvas").evaluate(
        """canvas => {
            const { width, height } = canvas;
            const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
            return data.filter((it, at) => at % 4 === 0 && data[at + 3] > 200
                && Math.abs(it - data[at + 2]) + Math.abs(it - data[at + 1]) > 50).length;
        }"""
    )


def test_the_first_screen_says_what_was_found(visit, ids):
    page = visit()
    assert page.locator("#clusters tbody tr").count() == len(SIZES) - 1
    for part in (label(page, ids[0]), page.locator("tbody tr"), page.locator("#overview li")):
        expect(part.first).to_be_in_viewport(ratio=1)
        expect(part.first).to_contain_text("topic0x")
    expect(page.locator(".map figcaption")).to_contain_text("4 have under a tenth")
    expect(page.locator("#run h3").first).to_be_hidden()


@pytest.mark.parametrize("device", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_map_table_and_details_show_one_choice(visit, ids, device):
    page = visit(device=device)
    press = page.touchscreen.tap if device is PHONE else page.mouse.click
    last = page.locator(".label").last
    key = last.get_attribute("data-key")
    press(*middle(last))
    assert_chosen(page, key[2:])

    page.locator(f'tr[data-key="0-{ids[RARE_KIND]}"]').click()
    assert_chosen(page, ids[RARE_KIND])
    assert "feature" not in page.inner_text("#details")

    page.fill("#search", "topic40x")
    page.locator("tbody tr").first.click()
    neighbour = page.locator("#details section:has-text('Nearest') button").first
    assert "topic" in neighbour.inner_text()
    key = neighbour.get_attribute("data-key")
    neighbour.click()
    assert_chosen(page, key[2:])
    expect(page.locator("#search")).to_have_value("")

    outlier = page.locator("#outliers button").last
    outlier.click()
    assert_chosen(page, outlier.get_attribute("data-key")[2:])


def test_the_middle_of_a_ring_chooses_its_cluster(visit, ids):
    page = visit()
    page.fill("#search", "topic95x")
    box = label(page, ids[RARE_KIND]).bounding_box()
    page.fill("#search", "")
    # A label stands on top of its ring, whose radius is 7.
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] + 7)
    assert_chosen(page, ids[RARE_KIND])


def test_zoom_keeps_its_place_and_shows_finer_labels(visit):
    page = visit()
    before = set(keys(page, ".label"))
    nearest = min(
        page.locator(".label").all(),
        key=lambda it: np.hypot(*np.subtract(middle(it), middle(page.locator("#map")))),
    )
    key = nearest.get_attribute("data-key")
    place = middle(nearest)
    page.mouse.move(*place)
    page.mouse.wheel(0, -250)
    expect(page.locator("#map.zoomed")).to_be_visible()
    page.evaluate("new Promise(requestAnimationFrame)")
    assert set(keys(page, ".label")) - before
    zoomed = middle(label(page, key[2:]))
    assert np.hypot(*np.subtract(zoomed, place)) < 60

    page.mouse.down()
    page.mouse.move(place[0] + 40, place[1], steps=4)
    page.mouse.up()
    page.evaluate("new Promise(requestAnimationFrame)")
    assert middle(label(page, key[2:]))[0] == pytest.approx(zoomed[0] + 40, abs=2)
    assert not keys(page, ".label.chosen")
    page.click("#zoom-all")
    assert set(keys(page, ".label")) == before


def test_two_fingers_zoom_the_map_and_not_the_page(visit):
    page = visit(device=PHONE)
    before = set(keys(page, ".label"))
    x, y = middle(page.locator("#map"))
    touch = page.context.new_cdp_session(page)
    for kind, reach in [("touchStart", 20), *(("touchMove", it) for it in (30, 50, 80))]:
        fingers = [{"x": x - reach, "y": y}, {"x": x + reach, "y": y}]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    expect(page.locator("#map.zoomed")).to_be_visible()
    page.evaluate("new Promise(requestAnimationFrame)")
    assert set(keys(page, ".label")) - before and not keys(page, ".label.chosen")
    assert page.evaluate("visualViewport.scale") == 1


def test_search_finds_all_words_or_a_number_and_lights_them_up(visit, ids):
    page = visit()
    everything = coloured_pixels(page)
    for query, expected in [
        ("GREEN  topic1", [1, 10, 13, 16, 19]),
        ("uberweisung topic40x", [40]),
        ("rare", [92, 93, 94, 95]),
        ("reen", []),
        ("green topic0x", []),
    ]:
        page.fill("#search", query)
        wanted = {f"0-{ids[kind]}" for kind in expected}
        assert set(keys(page, "#clusters tbody tr")) == wanted
        assert set(keys(page, ".label")) <= wanted
        assert bool(expected) == bool(keys(page, ".label")) == bool(coloured_pixels(page))
        assert coloured_pixels(page) < everything
    expect(page.locator("#nothing")).to_be_visible()
    # The exemplars' ids and the topics have these digits too.
    page.fill("#search", "12")
    assert keys(page, "#clusters tbody tr") == ["0-12"]


def test_a_new_order_or_search_starts_at_the_top(visit, ids):
    page = visit()
    rows = page.locator("#clusters tbody tr")
    for change in (lambda: page.click("th[data-sort=count]"), lambda: page.fill("#search", "red")):
        rows.last.scroll_into_view_if_needed()
        change()
        expect(rows.first).to_be_in_viewport(ratio=1)
    page.click("th[data-sort=count]")
    page.click("th[data-sort=count]")
    assert keys(page, "#clusters tbody tr")[-1] == f"0-{ids[0]}"


def test_the_view_is_the_same_after_going_back(visit, ids, site):
    page = visit()
    page.fill("#search", "topic40x")
    page.keyboard.press("Enter")
    page.goto((site[0] / "update.html").as_uri())
    page.go_back()
    expect(page.locator("#search")).to_have_value("topic40x")
    assert keys(page, "#clusters tbody tr") == [f"0-{ids[40]}"]
    assert_chosen(page, ids[40])


def test_the_keyboard_moves_the_choice_and_keeps_the_focus(visit):
    page = visit()
    listed = keys(page, "#clusters tbody tr")
    page.focus("th:last-child button")
    page.keyboard.press("Tab")
    for key, row in [("ArrowDown", 1), ("End", -1), ("PageUp", -11), ("PageUp", -21), ("Home", 0)]:
        page.keyboard.press(key)
        assert keys(page, "tr:focus-visible") == [listed[row]]
        assert_chosen(page, listed[row][2:])
    page.keyboard.press("Tab")
    assert page.locator("#panel:focus-within").count() == 1
    page.locator("#details button.link").first.press("Enter")
    expect(page.locator("#details h2")).to_be_focused()
    page.keyboard.press("Escape")
    expect(page.locator("#overview")).to_be_visible()
    expect(page.locator("tr:focus")).to_be_in_viewport()


def test_a_coarse_level_groups_the_clusters(visit, ids):
    page = visit()
    page.locator("tbody tr").first.click()
    page.select_option("#level", label="6 groups")
    [key] = keys(page, "tr[aria-selected]")
    assert_chosen(page, key[2:], level=2)
    assert page.locator("#clusters tbody tr").count() == 6
    assert {it[0] for it in keys(page, ".label")} == {"2"}
    page.click("#zoom-in")
    expect(page.locator('.label[data-key^="1-"]').first).to_be_visible()
    for _ in range(2):
        page.locator("#details section:has-text('Its parts') button").first.click()
    assert_chosen(page, ids[0])


def test_an_update_shows_changes_and_counts_by_a_column(visit, ids):
    page = visit("update")
    for change, words in [("new", "topic99x"), ("rising", "topic2x"), ("falling", "topic1x")]:
        expect(page.locator(f"h2:has-text('{change}') + ul")).to_contain_text(words)
    page.locator("#overview button:has-text('topic2x')").first.click()
    assert_chosen(page, ids[2])
    expect(page.locator("#details")).to_contain_text("216 samples")
    expect(page.locator("#details")).to_contain_text("rising 50.0% of the new samples")
    expect(page.locator(".bars > *")).to_have_text(
        ["<b>1", "", "16", "0.8%", "<b>2", "", "200", "50.0%"]
    )
    page.select_option("#value", label="<b>2")
    expect(page.locator("#clusters td:nth-child(2)").first).to_have_text("20050.0%")
    # This cluster has no new sample, and still has its place.
    page.locator(f'tr[data-key="0-{ids[1]}"]').click()
    assert_chosen(page, ids[1])


def test_a_phone_cuts_no_word_and_no_text(visit):
    page = visit(device=PHONE)
    page.locator("tbody tr").first.click()
    page.click("#run summary")
    too_wide = (
        "all => all.filter(it => it.scrollWidth > it.clientWidth + 1).map(it => it.outerHTML)"
    )
    assert not page.eval_on_selector_all("html, .card, td, li, .label", too_wide)
    broken = page.evaluate(
        """() => {
            const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
            const range = new Range(), found = [];
            for (let node; (node = texts.nextNode()); ) {
                if (!node.parentElement.checkVisibility() || node.data.includes("<")) continue;
                for (const word of node.data.matchAll(/(?<!\\S)\\p{L}+/gu)) {
                    range.setStart(node, word.index);
                    range.setEnd(node, word.index + word[0].length);
                    if (range.getClientRects().length > 1) found.push(word[0]);
                }
            }
            return found;
        }"""
    )
    assert not broken


@pytest.mark.parametrize(("scheme", "is_dark"), [("light", False), ("dark", True)])
def test_the_page_follows_the_system_theme(visit, scheme, is_dark):
    style = visit(color_scheme=scheme).evaluate("({ ...getComputedStyle(document.body) })")
    back, ink = (int(style[it][4:].split(",")[0]) for it in ("backgroundColor", "color"))
    assert (back < 50 and ink > 200) if is_dark else (back > 200 and ink < 50)


def test_users_text_stays_text(visit, ids):
    page = visit()
    page.fill("#search", "onerror (")
    page.fill("#search", "onerror")
    page.locator(f'tr[data-key="0-{ids[1]}"]').click()
    page.mouse.move(*middle(label(page, ids[1])))
    for part in ("tr[aria-selected]", "#details h2", "#details q", "#outliers q"):
        expect(page.locator(part).first).to_contain_text(MARKUP)
    for part in (".label.chosen", "#tip"):
        expect(page.locator(part)).to_contain_text(MARKUP[:20])
    assert page.title() != "run" and page.locator("img[src=x], #explorer b").count() == 0


def test_predictions_have_a_table_and_details(visit, site, predictions):
    report.write_report(predictions, site[0] / "predictions.html")
    page = visit("predictions")
    page.locator("#clusters tbody tr").first.click()
    expect(page.locator("#details")).to_contain_text("30 samples, 100% of all")
    assert page.locator("#map").count() == 0
