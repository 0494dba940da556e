// Receives coinhook's events and credits each once.
//
//   npm install standardwebhooks node-sqlite3-wasm
//   HANDLER_SECRET=whsec_... node receiver.js 9000 shop.db
//
//   [handlers.shop]
//   type = "payment"
//   status = "completed"
//   url = "http://127.0.0.1:9000/"
//   secret = "whsec_..."

const { Buffer } = require("node:buffer");
const { createServer } = require("node:http");
const { Database } = require("node-sqlite3-wasm");
const { Webhook, WebhookVerificationError } = require("standardwebhooks");

/**
 * @typedef {import("node:http").IncomingMessage} Request
 * @typedef {{ reference: string | null, amount: string, currency: string }} Payment
 * @typedef {{ id: string, type: string, data: Payment }} PaymentEvent
 */

const MAX_BODY = 2 * 1024 * 1024;

const [port, file] = process.argv.slice(2);
const secret = process.env.HANDLER_SECRET ?? "";
if (secret.replace(/^whsec_/, "") === "") {
  throw new Error("HANDLER_SECRET is empty, so anyone could sign");
}
const webhook = new Webhook(secret);
const db = new Database(file);
db.exec(
  "CREATE TABLE IF NOT EXISTS credits (event_id TEXT PRIMARY KEY, reference TEXT, amount TEXT, currency TEXT)",
);

/** @param {PaymentEvent} event */
function credit({ id, type, data }) {
  if (type !== "payment.completed") return;
  // The key makes a repeat a no-op. Do the rest of your work in the same transaction, and only
  // if a row was added. The amount stays text: a number would round it.
  const row = [id, data.reference, data.amount, data.currency];
  db.run("INSERT INTO credits VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING", row);
}

/**
 * @param {Request} request
 * @returns {Promise<number>} the HTTP status
 */
async function receive(request) {
  const length = Number(request.headers["content-length"] ?? 0);
  if (request.method !== "POST") return 405;
  if (!(length > 0 && length <= MAX_BODY)) return 413;
  // The signature covers the raw bytes, so no JSON middleware may come first.
  const body = Buffer.concat(await request.toArray());
  const headers = /** @type {Record<string, string>} */ (request.headers);
  try {
    credit(/** @type {PaymentEvent} */ (webhook.verify(body, headers)));
    return 204;
  } catch (error) {
    if (error instanceof WebhookVerificationError) return 401;
    throw error;
  }
}

createServer((request, response) => {
  receive(request)
    .catch((/** @type {unknown} */ error) => {
      // Without a 2xx, coinhook tries again later.
      process.stderr.write(`${error}\n`);
      return 500;
    })
    .then((status) => response.writeHead(status).end());
}).listen(Number(port), "127.0.0.1");
