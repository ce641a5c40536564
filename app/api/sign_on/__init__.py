"""OpenID Connect: what the service asks of an identity provider, and what it makes of its tokens.

Only `provider` and `discovery` load Authlib, and they are imported only if an issuer is set.
"""
