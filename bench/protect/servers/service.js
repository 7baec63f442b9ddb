// A key-value service for node: a Map, behind GET and SET of redis's protocol on a local socket.
"use strict";

const net = require("net");

const records = new Map();

// The words of the request at `start`, and where it ends; or null if it has not all arrived.
function parse(input, start) {
  let at = start;
  const nextNumber = () => {
    const end = input.indexOf("\n", at);
    const number = end < 0 ? NaN : Number(input.toString("latin1", at + 1, end - 1));
    at = end + 1;
    return number;
  };
  const count = nextNumber();
  const words = [];
  while (words.length < count) {
    const size = nextNumber();
    if (!(at + size + 2 <= input.length)) return null;
    words.push(input.toString("latin1", at, at + size));
    at += size + 2;
  }
  return words.length === count ? { words, end: at } : null;
}

function answer([, key, value]) {
  if (value !== undefined) {
    records.set(key, value);
    return "+OK\r\n";
  }
  const found = records.get(key);
  return found === undefined ? "$-1\r\n" : `$${found.length}\r\n${found}\r\n`;
}

function serve(client) {
  let rest = Buffer.alloc(0);
  client.on("data", (chunk) => {
    const input = rest.length === 0 ? chunk : Buffer.concat([rest, chunk]);
    let output = "";
    let at = 0;
    for (let request; (request = parse(input, at)) !== null; at = request.end)
      output += answer(request.words);
    rest = input.subarray(at);
    client.write(output, "latin1");
  });
}

net.createServer(serve).listen(process.argv[2]);
