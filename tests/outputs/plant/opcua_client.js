// node-opcua as a client that shares no code with the server: a JSON request a line on standard
// input, and a JSON answer a line on standard output. Its argument is a folder for its certificates.
const answer = process.stdout.write.bind(process.stdout);
console.log = console.warn = console.error;
const ua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

const trust = new OPCUACertificateManager({
  rootFolder: process.argv[2],
  automaticallyAcceptUnknownCertificate: true,
});
const id = (path) => `ns=2;s=${path}`;
const date = (seconds) => new Date(seconds === null ? "1601-01-01T00:00Z" : seconds * 1000);
const plain = (data) => ({
  value: data.value.value,
  status: data.statusCode.name,
  time: data.sourceTimestamp / 1000,
});
let client, session, changes;

const requests = {
  async connect(port, encrypt, userName, password) {
    await requests.disconnect();
    client = ua.OPCUAClient.create({
      clientCertificateManager: trust,
      connectionStrategy: { maxRetry: 0 },
      endpointMustExist: false,
      securityMode: encrypt ? "SignAndEncrypt" : "None",
      securityPolicy: encrypt ? "Basic256Sha256" : "None",
    });
    await client.connect(`opc.tcp://127.0.0.1:${port}`);
    session = await client.createSession(userName ? { type: 1, userName, password } : undefined);
  },
  async disconnect() {
    await client?.disconnect();
  },
  async read(path) {
    return plain(await session.read({ nodeId: id(path) }));
  },
  async write(path, value) {
    const data = { value: { dataType: "Double", value } };
    const request = { nodeId: id(path), attributeId: ua.AttributeIds.Value, value: data };
    return (await session.write(request)).name;
  },
  async browse(path) {
    return (await session.browse(id(path))).references.map((each) => each.browseName.name);
  },
  async subscribe(path) {
    changes = [];
    const subscription = await session.createSubscription2({
      requestedPublishingInterval: 100,
      publishingEnabled: true,
    });
    const variable = { nodeId: id(path), attributeId: ua.AttributeIds.Value };
    const item = await subscription.monitor(variable, { queueSize: 100 }, ua.TimestampsToReturn.Both);
    item.on("changed", (data) => changes.push(plain(data)));
  },
  changes: () => changes,
  async history(path, start, end, numValuesPerNode) {
    const historyReadDetails = new ua.ReadRawModifiedDetails({
      startTime: date(start),
      endTime: date(end),
      numValuesPerNode,
      isReadModified: false,
    });
    const pages = [];
    let continuationPoint;
    do {
      const nodesToRead = [{ nodeId: id(path), continuationPoint }];
      const request = new ua.HistoryReadRequest({ historyReadDetails, nodesToRead });
      const [result] = (await session.historyRead(request)).results;
      if (result.statusCode.isBad()) throw new Error(result.statusCode.name);
      pages.push((result.historyData.dataValues ?? []).map(plain));
      continuationPoint = result.continuationPoint;
    } while (continuationPoint?.length);
    return pages;
  },
};

(async () => {
  for await (const line of require("readline").createInterface({ input: process.stdin })) {
    const [name, ...given] = JSON.parse(line);
    try {
      answer(JSON.stringify({ result: (await requests[name](...given)) ?? null }) + "\n");
    } catch (error) {
      answer(JSON.stringify({ error: error.message }) + "\n");
    }
  }
  process.exit();
})();
