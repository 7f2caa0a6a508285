// A central system made of ocpp-rpc in strict mode. It prints its TCP port, and then a JSON line for each
// call, reply and invalid message. Each line on standard input is a call to make: [identity, action, payload].

const { createInterface } = require("node:readline");
const { RPCServer } = require("ocpp-rpc");

const say = (kind, content) => console.log(JSON.stringify([kind, content]));
const now = () => new Date().toISOString();
const idTagInfo = { status: "Accepted" };
let transactionId = 100;
const ANSWERS = {
  BootNotification: () => ({ status: "Accepted", interval: 3600, currentTime: now() }),
  Heartbeat: () => ({ currentTime: now() }),
  Authorize: () => ({ idTagInfo }),
  StartTransaction: () => ({ idTagInfo, transactionId: ++transactionId }),
};

const clients = new Map();
const server = new RPCServer({ protocols: ["ocpp1.6"], strictMode: true });
server.on("client", (client) => {
  clients.set(client.identity, client);
  client.on("strictValidationFailure", ({ method, error }) => say("invalid", `${method}: ${error.message}`));
  client.on("badMessage", ({ error }) => say("invalid", error.message));
  client.handle(({ method, params }) => {
    say("call", [client.identity, method, params]);
    return ANSWERS[method]?.() ?? {};
  });
});
server.listen(0, "127.0.0.1").then((http) => console.log(String(http.address().port)));

createInterface({ input: process.stdin })
  .on("line", async (line) => {
    const [identity, action, payload] = JSON.parse(line);
    const reply = clients.get(identity).call(action, payload);
    say("reply", await reply.catch((error) => error.rpcErrorCode ?? error.message));
  })
  .on("close", () => process.exit());
