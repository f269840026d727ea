// A container, another machine or another user's shell has variables of its own. What runs there is not told of the
// scratch database and carries no guard, so it would migrate the live one. Three things keep a command from going there:
// its words are read first, its PATH begins with programs that only refuse, and the engines' addresses lead nowhere.
import { existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../errors";
import { programsIn } from "./command-words";

const ENGINES = ["docker", "docker-compose", "podman", "podman-compose", "podman-remote", "nerdctl", "finch"];
const CLUSTERS = ["kubectl", "oc", "k3s", "microk8s", "minikube", "helm", "skaffold", "okteto", "devspace"];
const WRAPPERS = ["sail", "ddev", "lando", "dip", "devcontainer", "kamal", "distrobox", "lxc", "incus", "container"];
const MACHINES = ["ssh", "vagrant", "multipass", "lima", "limactl", "colima", "orb", "wsl"];
/** These put the project's real variables back, or run the command where the application is hosted. */
const PLATFORMS = ["heroku", "fly", "flyctl", "railway"];
const OTHER_USERS = ["sudo", "doas", "su", "runuser"];
const RUN_ELSEWHERE = [...ENGINES, ...CLUSTERS, ...WRAPPERS, ...MACHINES, ...PLATFORMS, ...OTHER_USERS];

/** Refuses a command line that names such a program, before any of it has run. */
export function refuseContainerIn(line: string): void {
  const name = programsIn(line).find((program) => RUN_ELSEWHERE.includes(program));
  if (name) throw refusal(name);
}

/** Keeps one run of the workspace's code on this machine, whatever scripts lie between it and a container. */
export class ContainerGuard {
  /** To be put first on the PATH. */
  readonly programs: string;
  /** Each program that was asked for leaves a file of its name here. */
  private readonly calls: string;

  constructor(private readonly folder: string) {
    this.programs = join(folder, "programs");
    this.calls = join(folder, "calls");
    mkdirSync(this.programs);
    mkdirSync(this.calls);
    for (const name of RUN_ELSEWHERE) {
      const script = `#!/bin/sh\n: > "\${0%/*}/../calls/${name}"\nexit 1\n`;
      writeFileSync(join(this.programs, name), script, { mode: 0o700 });
      if (process.platform === "win32")
        writeFileSync(join(this.programs, `${name}.cmd`), `@type nul > "%~dp0..\\calls\\${name}"\r\n@exit /b 1\r\n`);
    }
  }

  /** For a client that is named by its path, and for a library that talks to the engine itself. */
  get variables(): NodeJS.ProcessEnv {
    const nowhere = "/lockstep-keeps-this-command-out-of-containers.sock";
    return {
      DOCKER_HOST: `unix://${nowhere}`,
      // It outranks DOCKER_HOST, as CONTAINER_CONNECTION does Podman's CONTAINER_HOST.
      DOCKER_CONTEXT: undefined,
      CONTAINER_HOST: `unix://${nowhere}`,
      CONTAINER_CONNECTION: undefined,
      CONTAINERD_ADDRESS: nowhere,
      KUBECONFIG: join(this.folder, "no-cluster"),
      // Without a configuration, kubectl in a pod turns to that pod's cluster.
      KUBERNETES_SERVICE_HOST: undefined,
    };
  }

  /** Also where the command went on, as what it has built then lacks that part. */
  refuseIfCalled(): void {
    const [name] = existsSync(this.calls) ? readdirSync(this.calls) : [];
    if (name) throw refusal(name);
  }
}

function refusal(program: string): UserError {
  const message =
    `The model's command uses ${program}, which Lockstep does not run: what is started that way ` +
    "has settings of its own, and could change the live database in place of the scratch one.";
  return new UserError("settings", message, {
    cure:
      "Name a command that runs the tool directly on this machine, or run Lockstep itself where the tool runs, " +
      "or name a dump of the schema as the model.",
  });
}
