// A charger on ocpp-rpc in strict mode, whose car takes all that is offered.
// Arguments: the central system's URL, the password, and the unit of its limits (Current or Power).
// It prints one line of JSON once it has charged at 10 A, and another when it is disconnected.
const { RPCClient } = require("ocpp-rpc");

const [endpoint, password, unit] = process.argv.slice(2);
const client = new RPCClient({
  endpoint, password, identity: unit, protocols: ["ocpp1.6"], strictMode: true, reconnect: false,
});
const keys = { ChargingScheduleAllowedChargingRateUnit: unit, ChargeProfileMaxStackLevel: unit === "Power" ? "0" : "4" };
const invalid = [], actions = new Set();
let amps = 16, onLimit = () => {};

const ago = (minutes) => new Date(Date.now() - minutes * 60000).toISOString();
const handle = (action, answer) => client.handle(action, ({ params }) => (actions.add(action), answer(params)));
client.on("strictValidationFailure", (failure) => invalid.push(`${failure.method}: ${failure.error.message}`));
client.on("badMessage", (bad) => invalid.push(String(bad.buffer)));
client.on("close", () => console.log(JSON.stringify({ invalid, amps, actions: [...actions].sort() })));

handle("GetConfiguration", ({ key }) => ({
  configurationKey: key.filter((each) => keys[each]).map((each) => ({ key: each, readonly: true, value: keys[each] })),
}));
handle("ChangeConfiguration", () => ({ status: "Accepted" }));
handle("TriggerMessage", () => ({ status: "Rejected" }));
handle("SetChargingProfile", ({ csChargingProfiles: { chargingSchedule } }) => {
  const [{ limit }] = chargingSchedule.chargingSchedulePeriod;
  amps = chargingSchedule.chargingRateUnit === "W" ? limit / 690 : limit;
  onLimit();
  return { status: "Accepted" };
});

async function main() {
  await client.connect();
  await client.call("BootNotification", { chargePointVendor: "Outside", chargePointModel: "Strict" });
  await client.call("Heartbeat", {});
  await client.call("DataTransfer", { vendorId: "outside" });
  await client.call("FirmwareStatusNotification", { status: "Idle" });
  await client.call("DiagnosticsStatusNotification", { status: "Idle" });
  await client.call("Authorize", { idTag: unit });
  const start = { connectorId: 1, idTag: unit, meterStart: 1000, timestamp: ago(60) };
  const { transactionId } = await client.call("StartTransaction", start);
  await client.call("StatusNotification", { connectorId: 1, errorCode: "NoError", status: "SuspendedEVSE" });
  await new Promise((resolve) => (onLimit = () => amps === 10 && actions.has("ChangeConfiguration") && resolve(), setInterval(onLimit, 20).unref()));
  await client.call("StatusNotification", { connectorId: 1, errorCode: "NoError", status: "Charging" });
  const watts = amps * 690;
  const sampledValue = [{ value: String(1000 + watts) }, { value: String(watts), measurand: "Power.Active.Import", unit: "W" }];
  await client.call("MeterValues", { connectorId: 1, transactionId, meterValue: [{ timestamp: ago(0), sampledValue }] });
  await client.call("StopTransaction", { transactionId, idTag: unit, meterStop: 1000 + watts, timestamp: ago(0) });
  console.log(JSON.stringify({ watts }));
}

main().catch((error) => {
  console.log(JSON.stringify({ error: String(error) }));
  process.exit(1);
});
