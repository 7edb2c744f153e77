// The heater of rigs.py on node-opcua, with only a signed and encrypted endpoint, and only for the user apc.
// Usage: node heater.js FOLDER PORT PASSWORD MOST, the nodes in one request.
// It reports in lines of JSON, and takes settings likewise.
const path = require("path");
const readline = require("readline");
const ua = require("node-opcua");

const [folder, port, password, most] = process.argv.slice(2);
const report = news => console.log(JSON.stringify(news));
const plant = { T: 20, SP: 0, RSP: 0, Remote: true, On: true, Beat: 0, Active: false, Name: "R1", quality: "Good", refuse: false };
const spare = Array.from({ length: 16 }, (_, i) => `TI${i}`);
for (const name of spare) plant[name] = 0;

async function main() {
  const trusted = new ua.OPCUACertificateManager({ rootFolder: path.join(folder, "pki"), automaticallyAcceptUnknownCertificate: false });
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: Number(port),
    serverCertificateManager: trusted,
    userCertificateManager: new ua.OPCUACertificateManager({ rootFolder: path.join(folder, "users") }),
    securityModes: [ua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: [ua.SecurityPolicy.Basic256Sha256],
    allowAnonymous: false,
    userManager: { isValidUser: (user, given) => user === "apc" && given === password },
    defaultSecureTokenLifetime: 2000, // so that a short run meets the channel's renewal
    serverCapabilities: { maxSessions: 4, operationLimits: { maxNodesPerRead: Number(most), maxNodesPerWrite: Number(most) } },
  });
  await server.initialize();
  const space = server.engine.addressSpace, own = space.registerNamespace("urn:example:heater");

  function offer(name, dataType, writable) {
    const read = () => new ua.DataValue({
      value: { dataType, value: name === "T" || spare.includes(name) ? plant.T + 0.05 * (Math.random() - 0.5) : plant[name] },
      statusCode: ua.StatusCodes[name === "T" ? plant.quality : "Good"],
    });
    const write = (given, done) => {
      if (plant.refuse && name === "RSP") return done(null, ua.StatusCodes.BadWriteNotSupported);
      plant[name] = given.value.value;
      if (name === "RSP" && plant.Remote) plant.SP = plant.RSP;
      report({ wrote: name, value: plant[name], at: performance.now() / 1000 });
      done(null, ua.StatusCodes.Good);
    };
    const access = writable ? "CurrentRead | CurrentWrite" : "CurrentRead";
    const node = own.addVariable({
      organizedBy: space.rootFolder.objects, browseName: name, nodeId: `s=${name}`, dataType, minimumSamplingInterval: 0,
      accessLevel: access, userAccessLevel: access, value: { timestamped_get: read, timestamped_set: write },
    });
    node.readValue = read; // its own would keep the last value while the status is bad
  }
  for (const name of ["T", "SP", ...spare]) offer(name, "Float", false);
  offer("RSP", "Float", true);
  offer("Beat", "UInt16", true);
  offer("Active", "Boolean", true);
  for (const name of ["Remote", "On"]) offer(name, "Boolean", false);
  offer("Name", "String", false);
  own.addAnalogDataItem({
    organizedBy: space.rootFolder.objects, browseName: "Narrow", nodeId: "s=Narrow", dataType: "Double",
    engineeringUnitsRange: { low: 0, high: 80 }, value: { dataType: "Double", value: 0 },
  });

  setInterval(() => (plant.T += (20 + 0.6 * plant.SP - plant.T) * -Math.expm1(-0.02 / 20)), 20);
  server.on("create_session", session => report({ sessions: server.currentSessionCount, timeout: session.sessionTimeout }));
  server.on("session_closed", () => setImmediate(() => report({ sessions: server.currentSessionCount })));
  readline.createInterface({ input: process.stdin }).on("close", () => process.exit()).on("line", async line => {
    const asked = JSON.parse(line);
    Object.assign(plant, asked.set);
    if (asked.trust) await trusted.trustCertificate(require("fs").readFileSync(asked.trust));
    if (asked.cut) for (const channel of server.endpoints.flatMap(end => end.getChannels())) channel.abruptlyInterrupt();
    report({ done: true });
  });
  // As some PLCs do, it refuses a value that comes with a timestamp.
  const answer = server._on_WriteRequest;
  server._on_WriteRequest = function (message, channel) {
    for (const asked of message.request.nodesToWrite) if (asked.value.sourceTimestamp || asked.value.serverTimestamp) asked.attributeId = 0;
    return answer.call(this, message, channel);
  };
  await server.start();
  report({ certificate: server.certificateFile });
}

main();
