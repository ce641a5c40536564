// npm's oidc-provider on loopback, with a plain sign-in form. provider.py starts it, and writes its settings.
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { text } from "node:stream/consumers";
import { pathToFileURL } from "node:url";

const [entry, port] = process.argv.slice(2);
const { default: Provider } = await import(pathToFileURL(entry));
const FORM = `<!doctype html><title>Accounts</title><link rel="icon" href="data:,">
<form method="post"><input name="account"><button>Continue</button></form>`;
const asked = [];
let provider, handle;

function configure() {
  const { keys, clients, accounts, claimsIn } = JSON.parse(readFileSync("settings.json", "utf8"));
  const claimsFor = (id, use) => (claimsIn.includes(use) ? accounts[id] : {});
  provider = new Provider(`https://localhost:${port}`, {
    clients,
    jwks: { keys },
    cookies: { keys: ["only for tests"] },
    pkce: { required: () => true },
    claims: { openid: ["sub"], profile: ["preferred_username", "realm_access"] },
    conformIdTokenClaims: false,
    findAccount: (_, sub) => ({ accountId: sub, claims: (use) => ({ sub, ...claimsFor(sub, use) }) }),
    extraTokenClaims: (_, token) => claimsFor(token.accountId ?? token.clientId, "access_token"),
    // The package's own pages load a font from another host.
    renderError: (context, error) => { context.body = error; },
    features: {
      devInteractions: { enabled: false },
      rpInitiatedLogout: { enabled: false },
      clientCredentials: { enabled: true },
      resourceIndicators: {
        // Without a resource, an access token is opaque and good for UserInfo.
        defaultResource: () => (claimsIn.includes("userinfo") ? undefined : "urn:default"),
        useGrantedResource: () => true,
        getResourceServerInfo: (_, audience) => ({ audience, scope: "api", accessTokenFormat: "jwt" }),
      },
    },
    ttl: { ClientCredentials: (context) => Number(context.get("X-Lifetime") || 600) },
    async loadExistingGrant({ oidc }) {
      const grant = new provider.Grant({ clientId: oidc.client.clientId, accountId: oidc.session.accountId });
      grant.addOIDCScope("openid profile");
      for (const resource of Object.keys(oidc.resourceServers ?? {})) grant.addResourceScope(resource, "api");
      await grant.save();
      return grant;
    },
  });
  handle = provider.callback();
}

async function interact(request, response) {
  if (request.method === "GET") return response.setHeader("Content-Type", "text/html").end(FORM);
  const accountId = new URLSearchParams(await text(request)).get("account");
  const result = accountId ? { login: { accountId } } : { error: "access_denied" };
  await provider.interactionFinished(request, response, result);
}

// The package posts these to public addresses only, so a test fetches the token and posts it itself.
async function logoutToken(clientId, sub) {
  const token = new provider.IdToken({ sub }, { client: await provider.Client.find(clientId) });
  token.mask = { sub: null };
  token.set("events", { "http://schemas.openid.net/event/backchannel-logout": {} });
  token.set("jti", crypto.randomUUID());
  return token.issue({ use: "logout" });
}

async function route(request, response) {
  const { pathname, searchParams } = new URL(request.url, "https://localhost");
  if (pathname === "/test/configure") return response.end(configure());
  if (pathname === "/test/asked") return response.end(JSON.stringify(asked.splice(0)));
  if (pathname === "/test/logout-token") {
    return response.end(await logoutToken(searchParams.get("client"), searchParams.get("sub")));
  }
  asked.push(pathname);
  return pathname.startsWith("/interaction/") ? interact(request, response) : handle(request, response);
}

configure();
const certificate = readFileSync("server.pem");
createServer({ key: certificate, cert: certificate }, route).listen(port, "127.0.0.1");
