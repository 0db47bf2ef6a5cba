import re
import sqlite3
import threading
import time
from contextlib import closing

import pyotp
import pytest

from tests.webui.rig import PASSWORD, Rig
from webui.accounts import logins, passwords
from webui.accounts.database import AccountDatabase, AccountsUnavailable
from webui.accounts.throttle import Throttle
from webui.errors import TryLater


class Clock:
    def __init__(self):
        self.now = time.time()

    def __call__(self):
        return self.now


@pytest.fixture
def clock(stopped):
    stopped.here.accounts.clock = Clock()
    return stopped.here.accounts.clock


def test_the_first_admin_needs_the_set_up_code_and_it_works_once(rig):
    visitor, late = rig.visitor(), rig.visitor()
    assert visitor.get("/login").location == "/setup"
    code = rig.here.admins.setup_code()
    assert code not in visitor.text("/setup")
    for wrong in ("", "AAAA-AAAA-AAAA", code[:-1]):
        assert visitor.post("/setup", code=wrong, name="eve", password=PASSWORD).status_code == 400
    assert visitor.post("/setup", code=code, name="ann", password="short").status_code == 400
    visitor.submit("/setup", code=code.lower().replace("-", " "), name="ann", password=PASSWORD)
    assert visitor.logged_in
    assert late.post("/setup", code=code, name="eve", password=PASSWORD).status_code == 409
    assert [admin.name for admin in rig.here.admins.all()] == ["ann"]
    assert rig.logged("admin_added").by == "web:ann"


def test_guessing_the_set_up_code_is_throttled(stopped):
    stopped.here.throttle = Throttle(Clock())
    visitor = stopped.visitor()
    answers = [visitor.post("/setup", code="x", name="eve", password=PASSWORD).status_code for _ in range(6)]
    assert answers == [400] * 5 + [429]


def test_a_wrong_name_and_a_wrong_password_get_the_same_answer(rig):
    rig.account("admin")
    visitor = rig.visitor()
    assert visitor.log_in("admin", "wrong").text == visitor.log_in("nobody", "wrong").text
    assert not visitor.logged_in
    assert rig.logged("login_failed").detail == "admin: wrong password, from 127.0.0.1"
    assert visitor.log_in(" Admin ").status_code == 303


def test_wrong_passwords_make_even_the_right_one_wait(stopped):
    clock = Clock()
    stopped.here.throttle = Throttle(clock)
    stopped.account("admin")
    visitor = stopped.visitor("192.0.2.1")
    assert [visitor.log_in("admin", "wrong").status_code for _ in range(5)] == [400] * 5
    refused = visitor.log_in("ADMIN")
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "15")
    assert stopped.visitor("192.0.2.2").log_in("admin").status_code == 303
    clock.now += 15
    assert visitor.log_in("admin", "wrong").status_code == 400
    assert visitor.log_in("admin").headers["Retry-After"] == "30"
    clock.now += 30
    assert visitor.log_in("admin").status_code == 303


def test_guesses_from_many_addresses_are_throttled_but_not_the_admins_usual_one():
    throttle = Throttle(Clock())
    throttle.attempt("ann", "192.0.2.200")
    throttle.succeeded("ann", "192.0.2.200")
    for host in range(20):
        throttle.attempt("ann", f"192.0.2.{host}")
    with pytest.raises(TryLater):
        throttle.attempt("ann", "192.0.2.99")
    throttle.attempt("ann", "192.0.2.200")


def test_one_ipv6_network_counts_as_one_address_whatever_the_names():
    throttle = Throttle(Clock())
    for number in range(20):
        throttle.attempt(f"name{number}", f"2001:db8::{number}")
    with pytest.raises(TryLater):
        throttle.attempt("another", "2001:db8::ffff")


def test_a_flood_hashes_one_password_at_a_time_and_turns_the_rest_away(monkeypatch):
    release, refused, hashing = threading.Event(), threading.Semaphore(0), []

    class Slow:
        def hash(self, _):
            hashing.append(threading.get_ident())
            release.wait(60)

    def attempt():
        try:
            passwords.matches(None, "guess")
        except TryLater:
            refused.release()

    monkeypatch.setattr(passwords, "_hasher", Slow())
    threads = [threading.Thread(target=attempt) for _ in range(10)]
    for thread in threads:
        thread.start()
    assert all(refused.acquire(timeout=60) for _ in range(6))
    assert len(hashing) <= 1
    release.set()
    for thread in threads:
        thread.join()
    assert hashing == [hashing[0]] * 4  # on one thread, or each would keep its own 19 MiB


@pytest.mark.parametrize(
    "target", ["//example.org", "/\\example.org", "https://example.org", "/\t/example.org"]
)
def test_a_login_leads_only_to_this_site(stopped, target):
    assert stopped.visitor().log_in(stopped.account("admin"), next=target).location == "/"


def test_a_login_leads_back_to_the_page_that_was_asked_for(stopped):
    visitor = stopped.visitor()
    stopped.account("admin")
    form = visitor.get("/people?q=ann", follow_redirects=True).text
    target = re.search(r'name="next" value="([^"]*)"', form)[1]
    assert visitor.log_in("admin", next=target).location == "/people?q=ann"


def test_a_login_expires_when_idle_although_its_page_refreshes(stopped, clock):
    visitor = stopped.logged_in()
    clock.now += logins.IDLE_SECONDS - 1
    assert visitor.get("/live", headers={"X-Refresh": "1"}).status_code == 200
    clock.now += 2
    assert (
        visitor.get("/live", headers={"X-Refresh": "1", "HX-Request": "true"}).headers["HX-Redirect"]
        == "/login"
    )


def test_a_login_in_use_lasts_its_life_and_no_longer(stopped, clock):
    visitor = stopped.logged_in()
    for _ in range(logins.LIFE_SECONDS // 3500):
        clock.now += 3500
        assert visitor.logged_in
    clock.now += 3500
    assert not visitor.logged_in


def test_a_clock_that_goes_back_does_not_prolong_a_login(stopped, clock):
    visitor = stopped.logged_in()
    clock.now -= 7 * 24 * 3600
    assert not visitor.logged_in


@pytest.mark.parametrize("jump", [0, -3 * 3600, 10**8])
def test_setting_the_clock_neither_ends_prolongs_nor_revives_a_login(stopped, clock, monkeypatch, jump):
    def set_clock(_):
        clock.now += jump

    monkeypatch.setattr("webui.pages.system.call", set_clock)
    monkeypatch.setattr("webui.api.doors.call", set_clock)
    visitor, expired, api = stopped.logged_in(), stopped.logged_in(), stopped.api()
    for _ in range(logins.LIFE_SECONDS // 3500):
        clock.now += 3500
        visitor.submit("/system/time", time="2030-01-01T00:00Z")
    assert api.put("/api/v1/clock", json={"time": "2030-01-01T00:00:00Z"}).status_code == 204
    assert (visitor.logged_in, expired.logged_in) == (True, False)
    clock.now += 3500
    assert not visitor.logged_in


def test_a_copied_cookie_ends_with_the_logout(stopped):
    visitor, copy = stopped.logged_in(), stopped.visitor()
    copy.client.set_cookie("doorward", visitor.client.get_cookie("doorward").value)
    assert copy.logged_in
    visitor.submit("/logout")
    assert not copy.logged_in


def test_deleting_an_admin_ends_their_logins_and_tokens(stopped):
    doomed, api = stopped.logged_in(), stopped.api()
    stopped.here.admins.remove("admin", even_the_last=True)
    stopped.account("admin")  # a namesake inherits nothing
    assert not doomed.logged_in
    assert api.get("/api/v1/cards").status_code == 401


def test_a_new_password_ends_the_other_logins(rig):
    visitor, other = rig.logged_in("viewer"), rig.logged_in("viewer")
    assert visitor.post("/account/password", current="wrong", password="a new password").status_code == 400
    assert other.logged_in
    visitor.submit("/account/password", current=PASSWORD, password="a new password")
    assert (visitor.logged_in, other.logged_in) == (True, False)
    assert other.log_in("viewer").status_code == 400
    assert other.log_in("viewer", "a new password").status_code == 303


def test_an_admin_can_end_any_login_and_others_only_their_own(rig):
    admin, viewer = rig.logged_in(), rig.logged_in("viewer")
    ids = {login.name: login.id for login in rig.here.logins.all()}
    assert viewer.post("/account/logins/end", login=ids["admin"]).status_code == 404
    admin.submit("/account/logins/end", login=ids["viewer"])
    assert (admin.logged_in, viewer.logged_in) == (True, False)


def test_admins_are_managed_by_another_and_each_change_is_logged(rig):
    admin, other = rig.logged_in(), rig.visitor()
    admin.submit("/system/admins", name="Zoë", password=PASSWORD, role="admin")
    assert admin.post("/system/admins", name="zoë", password=PASSWORD, role="viewer").status_code == 409
    other.log_in("zoë")
    other.submit("/system/admins/admin/role", role="viewer")
    assert admin.get("/system").status_code == 403
    assert other.post("/system/admins/ZOË/remove").status_code == 400
    other.submit("/system/admins/admin/password", password="a new password")
    assert not admin.logged_in
    other.submit("/system/admins/admin/remove")
    assert (rig.logged("admin_removed").by, rig.logged("admin_removed").detail) == ("web:Zoë", "admin")


def test_totp_is_needed_once_it_is_on_and_each_code_works_once(stopped, clock):
    visitor = stopped.logged_in()
    codes = pyotp.TOTP(re.search(r'class="secret">(\w+)', visitor.text("/account/totp"))[1])
    assert visitor.post("/account/totp", current=PASSWORD, code=codes.at(clock.now - 300)).status_code == 400
    visitor.submit("/account/totp", current=PASSWORD, code=codes.at(clock.now))
    clock.now += 60
    assert "also needs the code" in stopped.visitor().log_in("admin").text
    assert stopped.visitor().log_in("admin", "wrong", code=codes.at(clock.now)).status_code == 400
    assert stopped.visitor().log_in("admin", code=codes.at(clock.now)).status_code == 303
    assert stopped.visitor().log_in("admin", code=codes.at(clock.now)).status_code == 400
    visitor.submit("/account/totp/off", current=PASSWORD)
    assert stopped.visitor().log_in("admin").status_code == 303


def test_a_token_is_shown_once_and_can_be_revoked(rig):
    admin = rig.logged_in()
    secret = re.search(r"dw_[\w-]+", admin.post("/system/tokens", name="Members", role="viewer").text)[0]
    assert secret not in admin.text("/system/tokens")
    assert secret.encode() not in rig.here.accounts.path.read_bytes()
    headers = {"Authorization": f"Bearer {secret}"}
    assert rig.visitor().get("/api/v1/status", headers=headers).status_code == 200
    admin.submit("/system/tokens/revoke", token=rig.here.tokens.all()[0].id)
    assert rig.visitor().get("/api/v1/status", headers=headers).status_code == 401
    assert rig.logged("token_revoked").by == "web:admin"


def test_cookies_and_headers_are_strict(tmp_path):
    rig = Rig(tmp_path, secure=True)
    response = rig.visitor().get("/setup")
    name, *attributes = response.headers["Set-Cookie"].split("; ")
    assert name.startswith("__Host-doorward=")
    assert set(attributes) == {"Secure", "HttpOnly", "Path=/", "SameSite=Lax"}
    policy = response.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy
    assert response.headers["Cache-Control"] == "no-store"


def test_the_store_is_private_and_holds_argon2id_hashes(stopped):
    stopped.account("admin")
    path = stopped.here.accounts.path
    assert path.stat().st_mode & 0o077 == 0
    assert b"$argon2id$" in path.read_bytes()
    assert PASSWORD.encode() not in path.read_bytes()


def test_a_newer_or_damaged_store_is_refused_and_left_alone(tmp_path):
    path = AccountDatabase(tmp_path).path
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(AccountsUnavailable, match="newer Doorward"):
        AccountDatabase(tmp_path)
    path.write_bytes(b"ruined" * 100)
    with pytest.raises(AccountsUnavailable, match="not a database"):
        AccountDatabase(tmp_path)
    assert path.read_bytes() == b"ruined" * 100
