// Builds the engine, which is not in the repository.
import { spawnSync } from "node:child_process";
import { copyFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const NEEDS = "On Debian the build needs: apt install cmake make python3 clang lld wasi-libc libclang-rt-dev-wasm32";
const models = (process.env.UNECHO_MODELS ?? "default").replaceAll(",", ";");
process.chdir(fileURLToPath(new URL("..", import.meta.url)));

/** @param {string[]} words */
function cmake(...words) {
  const { status, error, stdout, stderr } = spawnSync("cmake", words, { encoding: "utf8" });
  if (status === 0) return;
  console.error(`${error?.message ?? stdout + stderr}\nThe engine was not built. ${NEEDS}`);
  process.exit(1);
}

cmake("-B", "build/wasm", "-DCMAKE_TOOLCHAIN_FILE=cmake/wasm_toolchain.cmake", `-DUNECHO_MODELS=${models}`);
cmake("--build", "build/wasm", "--parallel", "2");
copyFileSync("build/wasm/unecho.wasm", "web/lib/unecho.wasm");
copyFileSync("LICENSE", "web/LICENSE");
