package testbroker

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log"
	"net/netip"
	"os"
	"strconv"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/network"
	"github.com/moby/moby/client"
	"github.com/testcontainers/testcontainers-go"

	"github.com/dueslag/dueslag/internal/testing/testproc"
)

const (
	imageVariable = "DUESLAG_RABBITMQ_IMAGE"
	builtImage    = "dueslag-rabbitmq:debian" // as scripts/build-rabbitmq-image names it
	containerDir  = "/etc/rabbitmq/dueslag"
)

// containerized is RabbitMQ in testcontainers-go's generic container.
type containerized struct {
	container testcontainers.Container
	will      *testproc.Will
}

func newContainer(ctx context.Context, config Config, p ports, credentials files) (server, error) {
	// The reaper is an image that would be pulled. A will does its job.
	if err := os.Setenv("TESTCONTAINERS_RYUK_DISABLED", "true"); err != nil {
		return nil, err
	}
	image := cmp.Or(os.Getenv(imageVariable), builtImage)
	if err := findImage(ctx, image); err != nil {
		return nil, err
	}

	all, env := configure(config, containerDir, "0.0.0.0", p, credentials)
	request := testcontainers.ContainerRequest{Image: image, Name: "dueslag-rabbitmq-" + rand.Text(), Env: env}
	for name, content := range all {
		request.Files = append(request.Files, testcontainers.ContainerFile{
			// The files belong to root, and the server runs as rabbitmq.
			Reader: bytes.NewReader(content), ContainerFilePath: containerDir + "/" + name, FileMode: 0o644,
		})
	}
	// Ports that Docker chose would be open to the network, and change on a restart.
	bindings := network.PortMap{}
	for _, number := range []int{p.amqp, p.control} {
		port := strconv.Itoa(number)
		request.ExposedPorts = append(request.ExposedPorts, port+"/tcp")
		bindings[network.MustParsePort(port+"/tcp")] = []network.PortBinding{{HostIP: netip.MustParseAddr("127.0.0.1"), HostPort: port}}
	}
	request.HostConfigModifier = func(host *container.HostConfig) { host.PortBindings = bindings }

	will, err := testproc.OnExit(`docker rm --force --volumes "$1"`, request.Name)
	if err != nil {
		return nil, err
	}
	c := &containerized{will: will}
	c.container, err = testcontainers.GenericContainer(ctx, testcontainers.GenericContainerRequest{
		ContainerRequest: request,
		Logger:           log.New(io.Discard, "", 0),
	})
	if err != nil {
		return nil, errors.Join(err, c.remove(ctx))
	}
	return c, nil
}

// findImage makes sure that testcontainers-go will have nothing to pull.
func findImage(ctx context.Context, image string) error {
	docker, err := testcontainers.NewDockerClientWithOpts(ctx)
	if err == nil {
		defer docker.Close()
		_, err = docker.ImageInspect(ctx, image)
	}
	if err != nil {
		return &testproc.MissingError{
			What:   fmt.Sprintf("Docker with the image %s (%v)", image, err),
			Remedy: "run scripts/build-rabbitmq-image, or pull rabbitmq:4 and name it in " + imageVariable,
		}
	}
	return nil
}

func (c *containerized) start(ctx context.Context) error { return c.container.Start(ctx) }

func (c *containerized) running(ctx context.Context) bool {
	state, err := c.container.State(ctx)
	return err == nil && state.Running
}

func (c *containerized) stop(ctx context.Context) error { return c.container.Stop(ctx, new(patience)) }

func (c *containerized) kill(ctx context.Context) error {
	docker, err := testcontainers.NewDockerClientWithOpts(ctx)
	if err != nil {
		return err
	}
	defer docker.Close()
	if _, err := docker.ContainerKill(ctx, c.container.GetContainerID(), client.ContainerKillOptions{}); err != nil && c.running(ctx) {
		return err
	}
	return c.stop(ctx) // waits for the end
}

func (c *containerized) log(ctx context.Context) string {
	logs, err := c.container.Logs(ctx)
	if err != nil {
		return err.Error()
	}
	defer logs.Close()
	text, _ := io.ReadAll(logs)
	return string(text[max(0, len(text)-4000):])
}

func (c *containerized) remove(ctx context.Context) error {
	defer c.will.Revoke()
	return testcontainers.TerminateContainer(c.container, testcontainers.StopContext(ctx), testcontainers.StopTimeout(0))
}
