"""Names, roles and settings, and what a wrong setting leads to."""

import asyncio

import httpx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from auxstage.api.sign_on.claims import person_of
from auxstage.api.sign_on.errors import NoRoleError, ProviderDownError, SignOnError
from auxstage.api.sign_on.provider import Attempt, IdentityProvider
from auxstage.api.tokens import TokenRequest
from auxstage.catalog import people
from tests.backends import as_settings
from tests.serving import invoke
from tests.sign_on.provider import CALLBACK

ANN = {"sub": "7", "preferred_username": "ann"}
ROLES = '{"operator": ["ops", "cn=on call,dc=example"], "provider": ["met"]}'


@pytest.mark.parametrize(
    ("path", "claims", "role"),
    [
        ("groups", {"groups": ["met", "ops"]}, "operator"),
        ("groups", {"groups": "cn=on call,dc=example"}, "operator"),
        ("groups", {"groups": {"met": {"site": "a"}}}, "provider"),
        ("groups", {"groups": [None, 1, ["ops"], {"a": "ops"}, "met"]}, "provider"),
        (
            "resource_access.aux.stage.roles",
            {"resource_access": {"aux.stage": {"roles": ["ops"]}}},
            "operator",
        ),
        ("https://example.org/roles", {"https://example.org/roles": ["met"]}, "provider"),
        ("groups", {"groups": ["OPS", "devops", "not ops", "*", "operator"]}, None),
        ("groups", {"groups": True, "roles": ["ops"]}, None),
        ("realm_access.roles", {"realm_access": ["ops"]}, None),
    ],
)
def test_highest_role_that_the_claim_grants(path, claims, role):
    settings = as_settings({"OIDC_ROLES_CLAIM": path, "OIDC_ROLES": ROLES})
    if role:
        assert person_of(settings, ANN | claims).role == role
    else:
        with pytest.raises(NoRoleError, match=f"ann <7> has no role.*`{path}`"):
            person_of(settings, ANN | claims)


def test_star_grants_a_role_to_everybody_and_another_claim_can_identify():
    settings = as_settings({"OIDC_ROLES": '{"reader": ["*"]}', "OIDC_ID_CLAIM": "oid"})
    person = person_of(settings, ANN | {"oid": "9"})
    assert (person.name, person.role) == ("ann <9>", "reader")
    for unfit in (None, "", 9, "a\0", "x" * 256):
        with pytest.raises(SignOnError, match="`oid`"):
            person_of(settings, ANN | {"oid": unfit})


LABELS, IDENTIFIERS = st.text("a <>\n\u202e", max_size=5), st.text("a <>", min_size=1, max_size=3)


@given(LABELS, IDENTIFIERS, LABELS, IDENTIFIERS)
def test_only_the_identifier_says_who_is_who(label, identifier, other_label, other_identifier):
    name, other = people.name_of(label, identifier), people.name_of(other_label, other_identifier)
    assert people.is_same_caller(name, other) == (identifier == other_identifier)
    assert (people.is_person(name), name.isprintable(), people.is_same_caller(name, "a")) == (
        True,
        True,
        False,
    )
    with pytest.raises(ValidationError):
        TokenRequest(name=name, role="reader")


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"OIDC_ISSUER": "https://a.example"}, "AUXSTAGE_OIDC_CLIENT_ID: set both"),
        ({"OIDC_CLIENT_ID": "c", "OIDC_CLIENT_SECRET": "hush"}, "AUXSTAGE_OIDC_CLIENT_ID: set both"),
        ({"OIDC_ISSUER": "http://a.example"}, "AUXSTAGE_OIDC_ISSUER: write it as"),
        ({"OIDC_ISSUER": "https://me:hush@a.example"}, "AUXSTAGE_OIDC_ISSUER: write it as"),
        ({"OIDC_ROLES": '{"admin": ["ops"]}'}, "AUXSTAGE_OIDC_ROLES: give JSON"),
        ({"OIDC_ROLES": '{"operator": "ops"}'}, "AUXSTAGE_OIDC_ROLES: give operator a list"),
        ({"OIDC_CA_FILE": __file__}, "It holds no certificate"),
        ({"OIDC_SESSION": "8d"}, "AUXSTAGE_OIDC_SESSION"),
    ],
)
def test_wrong_setting_stops_the_start(tmp_path, settings, complaint):
    result = invoke("serve", "--data", tmp_path, "--port", "0", **settings)
    assert (result.returncode, complaint in result.stderr, "hush" in result.stderr) == (2, True, False)


@pytest.mark.parametrize(
    ("setting", "value", "cause"),
    [
        ("OIDC_CA_FILE", None, "its certificate is not trusted"),
        ("OIDC_ISSUER", "{}/", "it calls itself 'https://localhost:"),
        ("OIDC_ISSUER", "{}/realms/none", "it has no /.well-known/openid-configuration"),
    ],
)
def test_provider_that_does_not_fit_the_settings_is_explained(provider, setting, value, cause):
    ours = IdentityProvider(as_settings(provider.settings | {setting: value and value.format(provider.url)}))
    with pytest.raises(ProviderDownError, match=cause):
        asyncio.run(ours.authorization_url(Attempt("s", "n", "v" * 43, "/"), must_ask=False))


def test_provider_that_hangs_is_given_up(provider):
    ours = IdentityProvider(as_settings(provider.settings | {"OIDC_TIME_LIMIT": "PT0.1S"}))
    with provider.hanging(), pytest.raises(ProviderDownError, match=r"no answer within 0\.1 s"):
        asyncio.run(ours.bearer_of(provider.signed().encode()))


def test_wrong_client_secret_is_explained_and_not_quoted(provider, caplog):
    ours = IdentityProvider(as_settings(provider.settings | {"OIDC_CLIENT_SECRET": "hush"}))
    attempt = Attempt("s", "n", "v" * 43, provider.url + CALLBACK)
    with provider.client() as browser:
        url = asyncio.run(ours.authorization_url(attempt, must_ask=False))
        answer = provider.answer(browser, httpx.URL(url), provider.add("ann", "ops"))
    with pytest.raises(SignOnError, match=r"\(invalid_client\)\. Have the client's id and secret checked"):
        asyncio.run(ours.redeem(attempt, answer.params))
    assert ("invalid_client" in caplog.text, "hush" in caplog.text) == (True, False)
