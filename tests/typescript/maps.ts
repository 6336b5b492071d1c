// Registers a map, and calls each JSON route that is not about models. Every answer is read
// through its type, and no request has a field that it can do without.

import assert from "node:assert/strict";
import { answerOf, api, report } from "./client.js";

const rows: number[][] = JSON.parse(process.argv[3]);
const body = { rows };
const params = { path: { name: "typed" } };

const spec = { d: 3, D: 8, sigma: 2 };
const map = await answerOf(api.PUT("/v1/maps/{name}", { params, body: spec }));
const seed: number = map.seed;
assert.equal(seed, 0);
const described = await answerOf(api.GET("/v1/maps/{name}", { params }));
await answerOf(api.PUT("/v1/maps/{name}", { params, body: described }));
const page = await answerOf(api.GET("/v1/maps", { params: { query: { after: "type" } } }));
assert.equal(page.maps[0].fingerprint, map.fingerprint);

const { features } = await answerOf(api.POST("/v1/maps/{name}/transform", { params, body }));
const { kernel } = await answerOf(
  api.POST("/v1/maps/{name}/kernel", { params, body: { x: rows } }),
);
assert.equal(kernel.length, rows.length);
const csv: string = await answerOf(
  api.POST("/v1/maps/{name}/transform", {
    params,
    body,
    headers: { Accept: "text/csv" },
    parseAs: "text",
  }),
);
const refused = await api.POST("/v1/maps/{name}/transform", { params, body: { rows: [[1]] } });
assert.equal(refused.error?.status, 422);

const summary = await answerOf(api.POST("/v1/maps/{name}/summary", { params, body }));
await answerOf(api.PUT("/v1/maps/{name}/baseline", { params, body: summary }));
const baseline = await answerOf(api.GET("/v1/maps/{name}/baseline", { params }));
assert.equal(baseline.count, rows.length);
const { density } = await answerOf(api.POST("/v1/maps/{name}/density", { params, body }));
assert.equal(density.length, rows.length);
const drift = await answerOf(api.POST("/v1/maps/{name}/drift", { params, body }));
assert(drift.p_value > 0.5);
assert((await api.DELETE("/v1/maps/{name}/baseline", { params })).response.ok);

const angular = { path: { name: "typed-angles" } };
await answerOf(
  api.PUT("/v1/maps/{name}", { params: angular, body: { d: 3, D: 8, kernel: "angular" } }),
);
const { hashes } = await answerOf(
  api.POST("/v1/maps/{name}/hash", { params: angular, body: { rows, cell: 4 } }),
);
assert.equal(hashes[0].length, 2);

const { sigma } = await answerOf(api.POST("/v1/sigma", { body }));
assert(sigma > 0);
const evaluation = await answerOf(
  api.POST("/v1/evaluate", { params: { query: { D: [8, 16], methods: ["sorf2"] } }, body }),
);
assert.deepEqual(evaluation.results.map((result) => result.D), [8, 16]);

const table = rows.map(([size], index) => ({ size, town: index % 2 ? "Köln" : "Bonn" }));
const fitted = await answerOf(api.POST("/v1/fit", { body: { rows: table, D: 8, encode: true } }));
const levels = fitted.inputs?.flatMap((input) => (input.kind === "category" ? input.levels : []));
assert.deepEqual(levels?.sort(), ["Bonn", "Köln"]);
await answerOf(api.PUT("/v1/maps/{name}", { params: { path: { name: "towns" } }, body: fitted }));

assert((await answerOf(api.GET("/v1/info"))).methods.includes(map.method));
assert((await answerOf(api.GET("/healthz"))).status);
assert((await answerOf(api.GET("/readyz"))).status);

// The Open Inference Protocol.
const version: "1" = "1";
const versioned = { path: { name: "typed", version } };
const tensor = { name: "vectors", shape: [rows.length, 3], data: rows };
const inferences = [
  await answerOf(
    api.POST("/v2/models/{name}/infer", {
      params,
      body: { inputs: [{ ...tensor, datatype: "FP32" }] },
    }),
  ),
  await answerOf(
    api.POST("/v2/models/{name}/versions/{version}/infer", {
      params: versioned,
      body: { inputs: [{ ...tensor, datatype: "FP64" }] },
    }),
  ),
];
for (const inference of inferences) assert.deepEqual(inference.outputs[0].data, features.flat());
const metadata = await answerOf(api.GET("/v2/models/{name}", { params }));
assert.equal(metadata.versions[0], "1");
const named = [
  await answerOf(api.GET("/v2/models/{name}/config", { params })),
  await answerOf(api.GET("/v2/models/{name}/ready", { params })),
  await answerOf(api.GET("/v2/models/{name}/versions/{version}", { params: versioned })),
  await answerOf(api.GET("/v2/models/{name}/versions/{version}/config", { params: versioned })),
  await answerOf(api.GET("/v2/models/{name}/versions/{version}/ready", { params: versioned })),
];
for (const answer of named) assert.equal(answer.name, "typed");
assert((await answerOf(api.POST("/v2/repository/index"))).some((each) => each.name === "typed"));
assert.equal((await answerOf(api.GET("/v2"))).name, "sorfd");
assert((await answerOf(api.GET("/v2/health/live"))).live);
assert((await answerOf(api.GET("/v2/health/ready"))).ready);

assert((await api.DELETE("/v1/maps/{name}", { params })).response.ok);
report({ fingerprint: map.fingerprint, features, csv });
