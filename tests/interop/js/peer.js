// `node peer.js send FILE...` or `node peer.js receive`: zmodem.js on standard input and output.
"use strict";

const fs = require("fs");
const Zmodem = require("zmodem.js");

const [verb, ...names] = process.argv.slice(2);
// zmodem.js logs to the console, and standard output is the line.
console.log = console.debug = console.info = () => {};

async function send(session) {
  for (const name of names) {
    const data = fs.readFileSync(name);
    const transfer = await session.send_offer({ name, size: data.length, mtime: fs.statSync(name).mtime });
    if (transfer) await transfer.end(data.subarray(transfer.get_offset()));
  }
  await session.close();
}

function receive(session) {
  session.on("offer", async (offer) => {
    const name = offer.get_details().name;
    if (name.startsWith("skip")) return offer.skip();
    fs.writeFileSync(name, Buffer.concat((await offer.accept()).map((piece) => Buffer.from(piece))));
  });
  session.start();
}

const sentry = new Zmodem.Sentry({
  to_terminal() {},
  on_retract() {},
  sender: (octets) => process.stdout.write(Buffer.from(octets)),
  on_detect(detection) {
    const session = detection.confirm();
    session.on("session_end", () => {
      process.exitCode = session.aborted() ? 1 : 0;
      process.stdin.destroy();
    });
    (verb === "send" ? send : receive)(session);
  },
});

process.exitCode = 1;
process.stdin.on("data", (bytes) => sentry.consume(bytes));
