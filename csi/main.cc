// fairdisk-csi serves the Container Storage Interface for the daemon on its node.
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>
#include <sys/stat.h>

#include <CLI/CLI.hpp>
#include <csignal>

#include "core/base/log.h"
#include "csi/controller.h"
#include "csi/identity.h"
#include "csi/node.h"

namespace fairdisk::csi {
namespace {

constexpr std::string_view kScheme = "unix://";
constexpr int kWrongUsage = 2;

// It keeps no state, and any call may be cut short, so it ends at once.
void serve(const std::string& socket, const Host& host) {
  for (const int number : {SIGTERM, SIGINT}) std::signal(number, [](int) { std::_Exit(EXIT_SUCCESS); });
  std::signal(SIGPIPE, SIG_IGN);
  ::umask(S_IRWXG | S_IRWXO);  // whoever can connect can mount
  Identity identity(host);
  Controller controller(host);
  Node node(host);
  grpc::ServerBuilder builder;
  builder.AddListeningPort("unix:" + socket, grpc::InsecureServerCredentials());
  const auto server =
      builder.RegisterService(&identity).RegisterService(&controller).RegisterService(&node).BuildAndStart();
  if (!server)
    throw Error("cannot listen at " + socket + "; its folder must exist, and the path be under 108 bytes");
  log::info("serving CSI for node {} at {}", host.node(), socket);
  server->Wait();
}

int run(int argc, char** argv) {
  std::string endpoint;
  std::string node;
  std::string run_dir = config::RunDir::standard().path();
  CLI::App app("Gives Kubernetes volumes from the fairdisk daemon on this node.", "fairdisk-csi");
  app.set_version_flag("--version", "fairdisk-csi " FAIRDISK_VERSION);
  app.add_option("--endpoint", endpoint, "Where to listen")
      ->type_name("unix://PATH")
      ->envname("CSI_ENDPOINT")
      ->required()
      ->check([](const std::string& given) {
        return given.starts_with(kScheme) ? "" : "write it as unix:///csi/csi.sock";
      });
  app.add_option("--node-id", node, "This node's name in Kubernetes")
      ->type_name("NAME")
      ->required()
      ->check([](const std::string& given) { return given.empty() ? "it is empty" : ""; });
  app.add_option("--run-dir", run_dir, "The daemon's run_dir, if not $FAIRDISK_RUN_DIR or the default")
      ->type_name("DIR");
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? EXIT_SUCCESS : kWrongUsage;
  }
  serve(endpoint.substr(kScheme.size()), Host(node, config::RunDir(run_dir)));
  return EXIT_SUCCESS;
}

}  // namespace
}  // namespace fairdisk::csi

int main(int argc, char** argv) {
  try {
    return fairdisk::csi::run(argc, argv);
  } catch (const std::exception& error) {
    fairdisk::log::write(fairdisk::log::Level::error, error.what());
    return EXIT_FAILURE;
  }
}
