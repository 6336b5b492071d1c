-- A registry as release 1.0 stores it. Every later release must open it, so never edit it.
BEGIN TRANSACTION;
CREATE TABLE sorfd_maps (name TEXT PRIMARY KEY, fingerprint TEXT NOT NULL, document TEXT NOT NULL);
INSERT INTO "sorfd_maps" VALUES('plain','7567fd34585bb2896253db70803bee75','{"method":"sorf","d":784,"D":2048,"sigma":7.5,"seed":0,"kernel":"gaussian","dtype":"float32","rounds":3,"block":null,"version":1,"n_features":4096,"reproducibility":"bitwise","fingerprint":"7567fd34585bb2896253db70803bee75"}');
INSERT INTO "sorfd_maps" VALUES('rough','16cf1aa7e57068aa0e84161f666b1ed8','{"method":"orf","d":2,"D":9,"sigma":[1.0,0.1],"seed":9007199254740991,"kernel":"matern","nu":0.5,"dtype":"float64","version":1,"n_features":18,"reproducibility":"tolerance","fingerprint":"16cf1aa7e57068aa0e84161f666b1ed8"}');
INSERT INTO "sorfd_maps" VALUES('bits','036be99e3c17d62f7610a7d7371ac7bc','{"method":"kronecker","d":9,"D":65,"seed":0,"kernel":"angular","dtype":"float32","version":1,"n_features":65,"reproducibility":"tolerance","fingerprint":"036be99e3c17d62f7610a7d7371ac7bc"}');
CREATE TABLE sorfd_meta (schema_version INTEGER NOT NULL, revision TEXT NOT NULL);
INSERT INTO "sorfd_meta" VALUES(1,'f4e5a8eb509a8d1c4b3826ae9263b3d9');
COMMIT;
