// This is compiled and never run. Types that allowed anything would fail to catch these mistakes.

import { answerOf, api } from "./client.js";

const params = { path: { name: "typed" } };

// @ts-expect-error: D has no default.
await api.PUT("/v1/maps/{name}", { params, body: { d: 3 } });
// @ts-expect-error: there is no such method.
await api.PUT("/v1/maps/{name}", { params, body: { d: 3, D: 8, method: "sorf3" } });
// @ts-expect-error: an input needs its kind.
await api.PUT("/v1/maps/{name}", { params, body: { d: 1, D: 8, inputs: [{ levels: ["a"] }] } });

const answer = await answerOf(
  api.POST("/v1/maps/{name}/transform", { params, body: { rows: [1, 2, 3] } }),
);
// @ts-expect-error: features are numbers.
answer.features[0][0].toUpperCase();
// @ts-expect-error: there may be no warnings.
answer.warnings.length;
